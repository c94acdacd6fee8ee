"""Turns a law in floats into integers, tables and multipliers for the proof."""
