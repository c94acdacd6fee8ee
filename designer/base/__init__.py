"""Errors, arrays, checked documents and files. It knows nothing of control."""
