"""The rig file of `collect`, its program for the board, and the spec that goes with its log."""
