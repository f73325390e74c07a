"""What a fit leaves behind: its figures, its posterior and its summary."""
