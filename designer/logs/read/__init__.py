"""Reads log files as segments of numbers."""
