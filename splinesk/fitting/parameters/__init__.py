"""The parameters of the prior and of the noise that are not penalties. See `search`."""
