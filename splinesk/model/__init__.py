"""What is to be fitted: the specification, and its design of columns and penalties."""
