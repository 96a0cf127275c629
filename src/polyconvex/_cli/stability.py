"""The `stability` command."""

from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, cast

import numpy as np
import typer

from polyconvex._cli import tables
from polyconvex._cli.options import (
    COMMAND_SETTINGS,
    DomainOption,
    EnergyArgument,
    JsonOption,
    ParamOption,
    ShapeOption,
    TimeLimitOption,
    energy_maker,
    read_energy,
    read_matrix,
)
from polyconvex._cli.output import print_json, print_report, print_text
from polyconvex._energy.energy import Energy
from polyconvex._errors import InputError
from polyconvex._runtime.deadlines import Deadline

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from polyconvex._tables.columns import Written


def register(app: typer.Typer) -> None:
    app.command(context_settings=COMMAND_SETTINGS)(stability)


@tables.with_reading_options
def stability(
    energy: EnergyArgument,
    stretches: Annotated[
        str | None, typer.Option(metavar="LOW:HIGH", help="The stretches of the table. Default: 0.1:10.")
    ] = None,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw it: .png, .pdf or .svg.")] = None,
    at: Annotated[str | None, typer.Option(metavar="MATRIX", help='One point instead: "1 0.2; 0 1".')] = None,
    points: tables.PointsOption = None,
    output: tables.OutputOption = None,
    polyconvex: Annotated[
        bool, typer.Option(help="At points, also test whether W equals its envelope, which is the slow part.")
    ] = True,
    shape: ShapeOption = None,
    param: ParamOption = None,
    domain: DomainOption = None,
    time_limit: TimeLimitOption = None,
    *,
    reading: dict[str, Any],
    workers: tables.WorkersOption = None,
    json: JsonOption = False,
) -> None:
    """Say up to which stretch a material is stable.

    It tests the usual load cases, or each point of a simulation.

    \b
    Examples:
      polyconvex stability neo-hooke-log --plot ranges.png
      polyconvex stability mooney-rivlin --param c2=-0.05 --stretches 0.3:4 --json
      polyconvex stability part.inp --points result.vtu --output checked.vtu

    The criteria are Drucker's, strong ellipticity, and that W equals its polyconvex envelope.
    """
    deadline = Deadline(time_limit)
    if points is not None and at is not None:
        raise InputError("give --at or --points, not both")
    if (points is not None or at is not None) and (stretches or plot):
        raise InputError("--stretches and --plot are for the table of load cases, not for points")
    given = [
        name
        for name, value in {"output": output, **reading}.items()
        if value is not None and value is not False
    ]
    if points is None and given:
        raise InputError(f"--{given[0].replace('_', '-')} needs --points")
    if points is None and at is None:
        return _table(read_energy(energy, shape, param, domain), stretches, plot, deadline, json)

    from polyconvex._stability.columns import Columns

    columns = Columns(polyconvex, workers, deadline)
    if points is None:
        F = np.array(read_matrix(str(at)), dtype=float)
        found = columns(read_energy(energy, shape, param, domain, F.shape), F[None])
        _print_point({name: values[0] for name, values in found.items()}, json)
    else:
        from polyconvex._tables.columns import Job

        make = energy_maker(energy, shape, param, domain)
        written = tables.tabulate(make, points, output, reading, Job(columns), json)
        if saved := tables.output_file(output):
            _print_summary(written, saved, json)
    for note in columns.notes():
        print_text(f"note: {note}", err=True)
    return None


def _table(W: Energy, stretches: str | None, plot: Path | None, deadline: Deadline, json: bool) -> None:
    from polyconvex._plots.canvas import picture
    from polyconvex._plots.stability import plot_stability
    from polyconvex._stability.ranges import stable_ranges

    try:
        low, high = map(float, (stretches or "0.1:10").split(":"))
    except ValueError:
        raise InputError(f"--stretches must look like 0.5:3, not {stretches!r}") from None
    with ExitStack() as stack:
        ax = stack.enter_context(picture(plot)) if plot else None  # refuses a bad name before the work
        found = stable_ranges(W, (low, high), time_limit=deadline.left())
        if json:
            cases = {
                name: {
                    key: {"ranges": case[key], "proved": case.proved[key], "is_proved": case.is_proved(key)}
                    for key in case
                }
                for name, case in found.items()
            }
            print_json({"stretches": found.stretches, "cases": cases, "notes": found.notes})
        else:
            print_text(str(found))
        if ax:
            plot_stability(found, figure=cast("Figure", ax.figure))


def _print_point(found: dict[str, Any], json: bool) -> None:
    if json:
        return print_json(found)
    normal, amplitude = (
        " ".join(f"{x:.4g}" for x in found[key].round(8) + 0) for key in ("normal", "amplitude")
    )
    rows = [
        ("W(F)", f"{found['energy']:.7g}"),
        ("drucker", f"{_word(found['drucker'])}; least modulus {found['drucker_modulus']:.6g}"),
        ("elliptic", f"{_word(found['elliptic'])}; least modulus {found['ellipticity']:.6g}"),
        ("", f"across the normal [{normal}], with the amplitude [{amplitude}]"),
    ]
    if "polyconvex" in found:
        rows.append(("polyconvex", "undecided" if found["undecided"] else _word(found["polyconvex"])))
    return print_report(rows if np.isfinite(found["energy"]) else rows[:1])


def _word(holds: bool) -> str:
    return "yes" if holds else "no"


def _print_summary(written: "Written", output: Path, json: bool) -> None:
    if json:
        return print_json({"rows": written.rows, **written.true, "output": str(output)})
    counts = [(name, f"at {count:,}") for name, count in written.true.items() if count or name != "undecided"]
    return print_report([("points", f"{written.rows:,}"), *counts, ("saved", str(output))])
