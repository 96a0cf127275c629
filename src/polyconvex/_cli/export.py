"""The `export` command."""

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
    ParamOption,
    ReduceOption,
    ShapeOption,
    read_energy,
    read_matrix,
)


def register(app: typer.Typer) -> None:
    app.command(context_settings=COMMAND_SETTINGS)(export)


def export(
    energy: EnergyArgument,
    at: Annotated[str, typer.Option(metavar="MATRIX", help='The point F, row by row: "1 0.2; 0 1".')],
    output: Annotated[Path, typer.Option(metavar="FILE", help="Where to write; by custom *.dat-s.")],
    shape: ShapeOption = None,
    param: ParamOption = None,
    domain: DomainOption = None,
    kind: KindOption = "polyconvex",
    order: Annotated[
        int | None, typer.Option(metavar="N", help="The order of the relaxation. Default: the least.")
    ] = None,
    reduce: ReduceOption = True,
) -> None:
    """Write the relaxation at F for another solver.

    The energy must be a polynomial. The file is in the sparse SDPA format.

    \b
    Example:
      polyconvex export "|C-I|^2" --domain "det(F) >= 0" --at "0.5 0; 0 1.2" --order 4 --output order4.dat-s
    """
    point = read_matrix(at)
    W = read_energy(energy, shape, param, domain, guess=(len(point), len(point[0])))
    options: dict[str, Any] = {"order": order, "kind": kind, "reduce": reduce}
    pc.export_sdpa(W, np.array(point, dtype=float), output, **options)
