"""Fits the segments, and bounds the plants that could have produced them."""
