"""The frames between a sensor node and an actuator node, and what the nodes count. See docs/protocol.md."""

CONNECT = 32  # sensor: asks for a session, with a nonce in the first two words
OFFER = 33  # actuator: a new session, then that nonce. The sequence field holds the timeout, in steps
INPUT = 34  # sensor: the trigger fired
HEARTBEAT = 35  # sensor: it has not, for a while
ACK = 36  # actuator: the frame with this epoch and sequence is what it holds
RESET = 37  # actuator: it has no such session
STOP = 38  # sensor: go to the safe value now

SESSION_WORD = 0
EPOCH_WORD = 1  # starts at a random value, and rises each time that the 16-bit sequence wraps
STAMP_WORD = 2  # the actuator's clock in ms. The sensor echoes the latest, which dates its frame
U_WORD = 3  # sensor: the inputs, in counts
NONCE_WORD = 3  # actuator: two words
REPLY_WORDS = 5
MASK = 0x1FFFFFFF  # the words above have 29 bits, so that their sums fit a small integer

# Places in a link's counts. The first seven are the frames sent, by kind.
RESENT = 7
RECEIVED = 8
DAMAGED = 9
FOREIGN = 10
STALE = 11
DUPLICATE = 12
LATE = 13
OUTAGES = 14
COUNTS = 15
