"""The precision of ball arithmetic, which python-flint keeps in one variable for all threads."""

from contextlib import AbstractContextManager, ExitStack

from flint import ctx

from polyconvex._runtime.settings import SharedSetting

BITS = 256


def _set_precision(undo: ExitStack) -> None:
    if ctx.prec != BITS:
        undo.callback(setattr, ctx, "prec", ctx.prec)
        ctx.prec = BITS


_PRECISION = SharedSetting(_set_precision)


def ball_precision() -> AbstractContextManager[None]:
    """The context for all ball arithmetic. The caller's precision returns when the last thread leaves."""
    return _PRECISION.held()
