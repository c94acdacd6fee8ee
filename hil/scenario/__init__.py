"""Reads a scenario file."""
