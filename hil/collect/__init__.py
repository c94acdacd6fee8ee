"""The command `collect`."""
