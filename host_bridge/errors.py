"""What goes wrong on the way to a target, and on a board."""


class BridgeError(Exception):
    """A target cannot be reached, or stopped answering. The message names the cause and the fix."""


class RunsCError(BridgeError):
    """The board runs the C export's responder, and not MicroPython."""


class BoardError(BridgeError):
    """Code raised an exception on the board, which still answers."""

    def __init__(self, traceback: str) -> None:
        self.last_line = traceback.strip().rpartition("\n")[2]
        self.traceback = traceback
        super().__init__(f"The board raised {self.last_line}")


class BoardMemoryError(BoardError):
    """That exception was a MemoryError."""


def board_error(traceback: str) -> BoardError:
    """The error for a board's traceback, by the exception's type, which starts the first line after the frames."""
    lines = traceback.partition("(most recent call last):")[2].splitlines() or traceback.splitlines()
    kind = next((line for line in lines if line[:1].strip()), "").partition(":")[0].strip("\x04 ")
    return (BoardMemoryError if kind == "MemoryError" else BoardError)(traceback)
