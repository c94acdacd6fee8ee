"""Where each value lives in a kernel's state array. The export writes these numbers into the code that uses them."""

ETA = 0
CLAMPED = 1  # how many samples were out of range
WAIT = 2  # steps until the next sample
FORCE = 3  # 1 makes the next sample transmit
HELD = 4  # the part of ρ that is fixed at a transmission
HELD_Z = 5  # z at the last transmission, one entry a state
