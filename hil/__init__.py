"""Runs the firmware against a simulated plant. Internal: use `quietloop`."""
