"""`--points`: its options, the run over the file, and the envelope's summary."""

import logging
import sys
import tempfile
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
import typer

from polyconvex._cli.output import print_json, print_report, print_text
from polyconvex._runtime.deadlines import Deadline

if TYPE_CHECKING:
    from polyconvex._tables.columns import EnergyMaker, Job, Written

PointsOption = Annotated[
    str | None,
    typer.Option(metavar="FILE", help="Many points: text, xlsx, .npy, .mat, .vtu, .xdmf, or - for stdin."),
]
OutputOption = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE", help="Their table (.csv, .npz) or mesh (.vtu, .xdmf). Default: CSV on stdout."
    ),
]
ByColumnsOption = Annotated[
    bool, typer.Option("--by-columns", help="Without a header, a line is F11 F21 ..., not F11 F12 ...")
]
DecimalCommaOption = Annotated[bool, typer.Option("--decimal-comma", help="1,250 means 1.25.")]
EncodingOption = Annotated[
    str | None, typer.Option(metavar="NAME", help="The code page of a file that is not Unicode: cp1252.")
]
SheetOption = Annotated[str | None, typer.Option(metavar="NAME", help="The sheet, if several hold tables.")]
FieldOption = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="The columns or the array with F, or a mesh's displacement."),
]
PlaneStrainOption = Annotated[bool, typer.Option("--plane-strain", help="Read a 2x2 F as diag(F, 1).")]
StepOption = Annotated[
    int | None, typer.Option(metavar="N", help="The step of an XDMF series, from 0. Default: the last.")
]
DeformedOption = Annotated[
    bool, typer.Option("--deformed", help="The mesh's points have already moved by the displacement.")
]
ChunkOption = Annotated[
    int | None, typer.Option(metavar="ROWS", help="Rows solved and stored at a time. Default: automatic.")
]
WorkersOption = Annotated[int | None, typer.Option(metavar="N", help="Threads. Default: one for each core.")]
SchedulerOption = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Solve on the Dask cluster with this scheduler.")
]


def tabulate(
    energy: "EnergyMaker",
    points: str,
    output: Path | None,
    reading: Mapping[str, Any],
    job: "Job",
    json: bool,
) -> "Written":
    """Run the job and print its notes. Without a file, the table goes to standard output, as CSV or JSON."""
    from polyconvex._tables.columns import add_columns
    from polyconvex._tables.reading import Reading

    with ExitStack() as stack:
        target = output = output_file(output)
        if json and not output:
            target = Path(stack.enter_context(tempfile.TemporaryDirectory()), "table.npz")
        written = add_columns(energy, points, target or sys.stdout.buffer, job, Reading(**reading), True)
        if target and not output:
            with np.load(target) as table:
                print_json({name: table[name] for name in table if name != "version"})
    for note in written.notes:
        print_text(f"note: {note}", err=True)
    return written


def output_file(output: Path | None) -> Path | None:
    return None if str(output) in ("-", "/dev/stdout") else output


def sweep_envelopes(
    energy: "EnergyMaker",
    points: str,
    output: Path | None,
    reading: Mapping[str, Any],
    options: Mapping[str, Any],
    chunk: int | None,
    scheduler: str | None,
    json: bool,
    deadline: Deadline,
) -> None:
    from polyconvex._tables.columns import MESH_SUFFIXES
    from polyconvex._tables.sweep import envelope_job, summary

    with ExitStack() as stack:
        job = envelope_job(options, chunk, _client(stack, scheduler) if scheduler else None, deadline)
        found = summary(tabulate(energy, points, output, reading, job, json))
    if not (output := output_file(output)):
        if found.open:
            print_text(f"note: {found.open:,} bracket(s) are open; the column `reason` says why", err=True)
    elif json:
        print_json(asdict(found))
    else:
        resumed = f" ({found.resumed:,} from an earlier run)" if found.resumed else ""
        where = " of a .csv table" if output.suffix.lower() in MESH_SUFFIXES else ""
        brackets = f"{found.open:,} OPEN; the column `reason`{where} says why" if found.open else "all closed"
        print_report([("points", f"{found.rows:,}{resumed}"), ("brackets", brackets), ("saved", str(output))])


def _client(stack: ExitStack, address: str) -> Any:
    from polyconvex._tables.cluster import connected

    # Dask logs a lost connection with a traceback, and we report it in one line.
    logging.disable()
    stack.callback(logging.disable, logging.NOTSET)
    client = stack.enter_context(connected(address))
    if not client.nthreads():
        print_text("note: the scheduler has no workers yet; the sweep waits for them", err=True)
    return client
