"""The exceptions of the package."""


class InputError(ValueError):
    """The input is malformed or past a stated limit. The message names the cause."""

    __module__ = "polyconvex"


class TooLarge(Exception):
    """A search would exceed its budget. It never reaches the user as an exception, only as a reason."""


class ProofError(ValueError):
    """A proof file does not prove its claim. The message names the step that fails."""

    __module__ = "polyconvex"
