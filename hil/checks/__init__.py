"""The judges of a run."""
