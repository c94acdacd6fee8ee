class BridgeError(Exception):
    """A target cannot be reached, or stopped answering. The message names the cause and the fix."""
