"""Runs one scheme on one target."""
