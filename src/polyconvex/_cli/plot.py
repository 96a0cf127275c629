"""The `plot` command."""

from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

import polyconvex as pc
from polyconvex._cli.options import (
    COMMAND_SETTINGS,
    DomainOption,
    EnergyArgument,
    KindOption,
    OrderOption,
    ParamOption,
    ReduceOption,
    RescaleOption,
    ShapeOption,
    TimeLimitOption,
    TolOption,
    read_energy,
    read_matrix,
)
from polyconvex._cli.output import print_text
from polyconvex._errors import InputError
from polyconvex._runtime.deadlines import Deadline


def register(app: typer.Typer) -> None:
    app.command(context_settings=COMMAND_SETTINGS)(plot)


def plot(
    energy: EnergyArgument,
    at: Annotated[str, typer.Option(metavar="MATRIX", help='F, whose entries may be formulas: "1 t; 0 1".')],
    output: Annotated[Path, typer.Option(metavar="FILE", help="The picture: .png, .pdf or .svg.")],
    vary: Annotated[
        list[str] | None, typer.Option(metavar="NAME=LOW:HIGH", help="A variable of --at. Up to two.")
    ] = None,
    show: Annotated[
        str | None, typer.Option(metavar="gap|atoms", help="What a phase diagram shows. Default: gap.")
    ] = None,
    samples: Annotated[
        int | None, typer.Option(metavar="N", help="Values of each variable. Default: 201, or 101 for two.")
    ] = None,
    title: Annotated[str | None, typer.Option(metavar="TEXT", help="A title.")] = None,
    shape: ShapeOption = None,
    param: ParamOption = None,
    domain: DomainOption = None,
    kind: KindOption = "polyconvex",
    order: OrderOption = None,
    tol: TolOption = 1e-7,
    reduce: ReduceOption = True,
    rescale: RescaleOption = False,
    time_limit: TimeLimitOption = None,
) -> None:
    """Draw a path, a phase diagram or a laminate.

    One --vary gives W and its envelope along a path, two a phase diagram, and none the laminate at F.

    \b
    Examples:
      polyconvex plot "(|F|^2 - 1)^2" --at "t 0; 0 0.5" --vary t=-1.2:1.2 --output path.png
      polyconvex plot "|C-I|^2" --at "diag(x, y)" --vary x=0:1.5 --vary y=0:1.5 --output phases.png
      polyconvex plot "|C-I|^2" --at "0.6 0; 0 0.8" --output laminate.png
    """
    deadline = Deadline(time_limit)  # the imports count too
    from polyconvex._plots.canvas import picture
    from polyconvex._plots.slices import Slice

    ranges = _ranges(vary or [])
    if show and len(ranges) != 2:
        raise InputError("--show is for a phase diagram, which needs --vary twice")
    if not ranges and (samples is not None or order is not None or kind != "polyconvex" or not reduce):
        raise InputError("--samples, --order, --kind and --no-reduce need --vary")
    guess = Slice(at, ranges, len(ranges), 2).F.shape[-2:] if ranges else np.shape(_point(at))
    W = read_energy(energy, shape, param, domain, guess=(guess[0], guess[1]))
    options: dict[str, Any] = {"order": order, "tol": tol, "kind": kind, "reduce": reduce, "rescale": rescale}
    options |= {} if samples is None else {"samples": samples}
    with picture(output) as ax:
        left = deadline.left()
        if len(ranges) == 2:
            pc.plot_phases(W, at, ranges, show=show or "gap", ax=ax, time_limit=left, **options)
        elif ranges:
            pc.plot_path(W, at, ranges, ax=ax, time_limit=left, **options)
        else:
            pc.plot_laminate(
                pc.microstructure(W, _point(at), tol=tol, rescale=rescale, time_limit=left), ax=ax
            )
        if deadline.has_passed():
            print_text("note: the time limit was reached; the picture shows what was found by then", err=True)
        if title:
            ax.set_title(f"{title}\n{ax.get_title()}".strip(), parse_math=False)


def _point(at: str) -> Any:
    try:
        return np.array(read_matrix(at), dtype=float)
    except InputError as error:
        raise InputError(f"{error}\nA variable needs its range, as in --vary t=0:1") from None


def _ranges(assignments: list[str]) -> dict[str, tuple[float, float]]:
    from polyconvex._plots.slices import constant

    ranges = {}
    for assignment in assignments:
        name, _, ends = assignment.partition("=")
        if ends.count(":") != 1:
            raise InputError(f"--vary must look like t=0:1.5, not {assignment!r}")
        low, high = map(constant, ends.split(":"))
        ranges[name.strip()] = (low, high)
    if len(ranges) < len(assignments) or len(ranges) > 2:
        raise InputError("--vary takes one variable for a path, or two different ones for a phase diagram")
    return ranges
