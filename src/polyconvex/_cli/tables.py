"""`envelope --points`: its options, and the sweep."""

import logging
import sys
import tempfile
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
import typer

from polyconvex._algebra.polynomials import Shape
from polyconvex._cli.output import print_json, print_report, print_text
from polyconvex._energy.energy import Energy
from polyconvex._runtime.deadlines import Deadline

if TYPE_CHECKING:
    from polyconvex._tables.sweep import Sweep

PointsOption = Annotated[
    str | None,
    typer.Option(metavar="FILE", help="Many points: CSV or other text, xlsx, .npy, or - for stdin."),
]
OutputOption = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Their table, .csv or .npz. Default: CSV on stdout.")
]
ByColumnsOption = Annotated[
    bool, typer.Option("--by-columns", help="Without a header, a line is F11 F21 ..., not F11 F12 ...")
]
DecimalCommaOption = Annotated[bool, typer.Option("--decimal-comma", help="1,250 means 1.25.")]
EncodingOption = Annotated[
    str | None, typer.Option(metavar="NAME", help="The code page of a file that is not Unicode: cp1252.")
]
SheetOption = Annotated[str | None, typer.Option(metavar="NAME", help="The sheet, if several hold tables.")]
ChunkOption = Annotated[
    int | None, typer.Option(metavar="ROWS", help="Rows solved and stored at a time. Default: automatic.")
]
WorkersOption = Annotated[int | None, typer.Option(metavar="N", help="Threads. Default: one for each core.")]
SchedulerOption = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Solve on the Dask cluster with this scheduler.")
]


def tabulate(
    declared: Shape | None,
    make_energy: Callable[[Shape | None], Energy],
    points: str,
    output: Path | None,
    reading: Mapping[str, Any],
    options: Mapping[str, Any],
    chunk: int | None,
    scheduler: str | None,
    json: bool,
    deadline: Deadline,
) -> None:
    from polyconvex._tables.points import open_points
    from polyconvex._tables.sweep import check_output, run_sweep

    output = None if str(output) in ("-", "/dev/stdout") else output
    if output:
        check_output(output, points)
    with ExitStack() as stack:
        shape, blocks = stack.enter_context(open_points(points, declared, **reading))
        W = make_energy(shape)
        client = _client(stack, scheduler) if scheduler else None
        target = output
        if json and not output:
            target = Path(stack.enter_context(tempfile.TemporaryDirectory()), "table.npz")
        summary = run_sweep(
            W, blocks, target or sys.stdout.buffer, options, chunk, client, progress=True, deadline=deadline
        )
        if target and not output:
            with np.load(target) as table:
                print_json({name: table[name] for name in table if name != "version"})
    for note in summary.notes:
        print_text(f"note: {note}", err=True)
    if output and json:
        print_json(asdict(summary))
    elif output:
        print_report([*_rows(summary), ("saved", str(output))])
    elif summary.open:
        print_text(f"note: {summary.open:,} bracket(s) are open; the column `reason` says why", err=True)


def _client(stack: ExitStack, address: str) -> Any:
    from polyconvex._tables.cluster import connected

    # Dask logs a lost connection with a traceback, and we report it in one line.
    logging.disable()
    stack.callback(logging.disable, logging.NOTSET)
    client = stack.enter_context(connected(address))
    if not client.nthreads():
        print_text("note: the scheduler has no workers yet; the sweep waits for them", err=True)
    return client


def _rows(summary: "Sweep") -> list[tuple[str, str]]:
    resumed = f" ({summary.resumed:,} from an earlier run)" if summary.resumed else ""
    brackets = f"{summary.open:,} OPEN; the column `reason` says why" if summary.open else "all closed"
    return [("points", f"{summary.rows:,}{resumed}"), ("brackets", brackets)]
