"""The largest problems that are accepted."""

MAX_STATES = 16
MAX_INPUTS = 8
MAX_H = 256
MAX_SLEEP = 4096
MAX_TABLES = 255
MAX_STEPS = 100_000_000
