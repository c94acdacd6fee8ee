"""Chooses a filtered controller: proposes laws by LQG, and tunes them on a job beside a PID."""
