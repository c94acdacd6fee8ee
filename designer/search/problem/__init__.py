"""Scales, coordinates, ranges and forecasts, which every search shares."""
