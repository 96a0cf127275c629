"""A progress bar on standard error, if that is a terminal."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def bar(
    wanted: bool, label: str, total: int | None = None, done: int = 0, counted: bool = True
) -> Iterator[Callable[[float], None]]:
    """Gives a function that advances the bar by a number of points. Without a total it only pulses."""
    if not (wanted and sys.stderr and sys.stderr.isatty()):
        yield lambda _: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TimeElapsedColumn, TimeRemainingColumn

    count = "{task.completed:,.0f}" + (f" of {total:,} points" if total else " points")
    times = (TimeElapsedColumn(), TimeRemainingColumn())
    with Progress(
        *(label, BarColumn(), count if counted else "", *times),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
        redirect_stderr=False,
        speed_estimate_period=3600,
    ) as progress:
        task = progress.add_task(label, total=total, completed=done)
        yield lambda points: progress.advance(task, points)
