"""`--points`: its options, the run over the file, and the envelope's summary."""

import inspect
import logging
import sys
import tempfile
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import asdict
from functools import wraps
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
        metavar="FILE", help="For --points: .csv, .npz, or a mesh as .vtu or .xdmf. Default: CSV on stdout."
    ),
]
ChunkOption = Annotated[
    int | None, typer.Option(metavar="ROWS", help="Rows solved and stored at a time. Default: automatic.")
]
WorkersOption = Annotated[int | None, typer.Option(metavar="N", help="Threads. Default: one for each core.")]
SchedulerOption = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Solve on the Dask cluster with this scheduler.")
]
# By the names that `Reading` has for them: the type, the name of its value, and the help.
_READING: dict[str, tuple[Any, str | None, str]] = {
    "field": (str | None, "NAME", "The columns or the array with F, or a mesh's displacement."),
    "plane_strain": (bool, None, "Read a 2x2 F as diag(F, 1)."),
    "step": (int | None, "N", "The step of an XDMF series, from 0. Default: the last."),
    "deformed": (bool, None, "The mesh's points have already moved by the displacement."),
    "by_columns": (bool, None, "Without a header, a line is F11 F21 ..., not F11 F12 ..."),
    "decimal_comma": (bool, None, "1,250 means 1.25."),
    "encoding": (str | None, "NAME", "The code page of a file that is not Unicode: cp1252."),
    "sheet": (str | None, "NAME", "The sheet, if several hold tables."),
}


def with_reading_options(command: Callable[..., None]) -> Callable[..., None]:
    """Typer sees those options in the place of the command's parameter `reading`, which gets their values."""

    @wraps(command)
    def gathering(**options: Any) -> None:
        reading = {name: options.pop(name) for name in _READING}
        command(reading=reading, **options)

    parameters = list(inspect.signature(command).parameters.values())
    place = [parameter.name for parameter in parameters].index("reading")
    parameters[place : place + 1] = [
        parameters[place].replace(
            name=name,
            default=False if kind is bool else None,
            annotation=Annotated[
                kind, typer.Option(f"--{name.replace('_', '-')}", metavar=metavar, help=text)
            ],
        )
        for name, (kind, metavar, text) in _READING.items()
    ]
    gathering.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    gathering.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    return gathering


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
