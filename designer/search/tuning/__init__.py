"""The search for the fewest transmissions within a cost, with simulation in the loop."""
