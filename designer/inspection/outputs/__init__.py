"""What `inspect` shows of a log of outputs."""
