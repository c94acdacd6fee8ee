"""Writes the firmware of a verified design."""
