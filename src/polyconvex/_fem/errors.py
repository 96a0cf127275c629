"""The public exceptions of finite-element runs."""


class OpenBracketError(RuntimeError):
    """A relaxed material could not close a bracket, so it has no stress that it can stand behind."""

    __module__ = "polyconvex"


class ConvergenceError(RuntimeError):
    """The finite-element solver did not converge. The message says where it stopped."""

    __module__ = "polyconvex"
