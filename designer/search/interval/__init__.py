"""Finds the longest sampling interval, for `max-interval`."""
