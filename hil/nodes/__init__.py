"""Runs the sensor and actuator firmware against the bench's plant, over a simulated link."""
