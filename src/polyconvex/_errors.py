"""The exceptions of the package."""


class InputError(ValueError):
    """The input is malformed or past a stated limit. The message names the cause."""

    __module__ = "polyconvex"


class TooLarge(Exception):
    """A search would exceed its budget. It never reaches the user as an exception, only as a reason."""


class ProofError(ValueError):
    """A proof file does not prove its claim. The message names the step that fails."""

    __module__ = "polyconvex"


class OpenBracketError(RuntimeError):
    """A relaxed material could not close a bracket, so it has no stress that it can stand behind."""

    __module__ = "polyconvex"


class ConvergenceError(RuntimeError):
    """The finite-element solver did not converge. The message says where it stopped."""

    __module__ = "polyconvex"
