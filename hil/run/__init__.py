"""The commands `run` and `campaign`."""
