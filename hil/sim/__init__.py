"""The simulated plant, wire and clocks."""
