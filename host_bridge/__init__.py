"""Reaches the firmware on whichever target runs it. Internal: use `quietloop`."""
