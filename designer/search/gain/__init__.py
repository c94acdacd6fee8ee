"""Chooses the gain and the trigger, by solving LMIs."""
