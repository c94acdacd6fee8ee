"""Records of a run, and helpers for streams of them."""
