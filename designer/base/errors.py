"""The errors that users see. Each message names the cause and the fix."""


class QuietloopError(Exception):
    """Base of every expected failure. `exit_status` is what the command line returns."""

    exit_status = 1


class InputError(QuietloopError, ValueError):
    """A spec, log, design file or argument cannot be used."""

    exit_status = 2


class NoDesignError(QuietloopError):
    """The input is well formed, but no certified design was found."""


class VerificationError(QuietloopError):
    """A design does not prove what it claims."""


class BoundTooWideError(VerificationError):
    """The proof holds, but errors could carry the state out of its region. More margin would not help."""


class RunError(QuietloopError):
    """A target could not be reached, or failed while running."""
