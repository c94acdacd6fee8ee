"""The kinds of frame between the host and a board, and their words. The export writes these numbers into the code."""

HELLO = 1  # host: start afresh, with the scheme 0 (ETS) or 1 (STS)
SAMPLE = 2  # host: the readings
QUIT = 3  # host: leave the loop
ANSWER = 4  # board: the words below, then the inputs
REFUSED = 5  # board: another design's frame, or a sample before HELLO

SENT_WORD = 0
WAIT_WORD = 1
ETA_WORD = 2
CLAMPED_WORD = 3
STEP_US_WORD = 4
INPUT_WORD = 5
