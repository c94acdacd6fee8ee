"""Reads a spec."""
