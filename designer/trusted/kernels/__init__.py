"""Writes the integer kernels, which proves that they cannot overflow."""
