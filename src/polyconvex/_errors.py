"""The exceptions that all packages share, and how their messages quote a value."""


class InputError(ValueError):
    """The input is malformed or past a stated limit. The message names the cause."""

    __module__ = "polyconvex"


class TooLarge(Exception):
    """A search would exceed its budget. It never reaches the user as an exception, only as a reason."""


class ProofError(ValueError):
    """A proof file does not prove its claim. The message names the step that fails."""

    __module__ = "polyconvex"


def shown(value: object) -> str:
    """A value from outside, short and harmless enough for a message."""
    return ascii(value[:40]) if isinstance(value, str) else f"a value of type {type(value).__name__}"
