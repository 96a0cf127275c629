"""The `envelope` command."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
import typer

import polyconvex as pc
from polyconvex._cli.options import (
    COMMAND_SETTINGS,
    DomainOption,
    EnergyArgument,
    JsonOption,
    KindOption,
    ParamOption,
    ReduceOption,
    ShapeOption,
    read_energy,
    read_matrix,
)
from polyconvex._cli.output import matrix_lines, print_json, print_report
from polyconvex._errors import InputError

if TYPE_CHECKING:
    from polyconvex._envelope.result import Envelope

_JSON_FIELDS = (
    *("kind", "lower", "upper", "value", "closed", "reason", "energy", "equals_energy", "weights", "atoms"),
    *("minorant", "stress", "order", "method", "reductions", "blocks", "ranks", "flat", "tol", "scale"),
)


def register(app: typer.Typer) -> None:
    app.command(context_settings=COMMAND_SETTINGS)(envelope)


def envelope(
    energy: EnergyArgument,
    at: Annotated[
        str | None, typer.Option(metavar="MATRIX", help='The point F, row by row: "1 0.2; 0 1".')
    ] = None,
    shape: ShapeOption = None,
    param: ParamOption = None,
    domain: DomainOption = None,
    kind: KindOption = "polyconvex",
    order: Annotated[int | None, typer.Option(help="The order of the relaxation. Default: rising.")] = None,
    tol: Annotated[float, typer.Option(help="The relative width at which a bracket is closed.")] = 1e-7,
    reduce: ReduceOption = True,
    tangent: Annotated[
        bool, typer.Option("--tangent", help="Also give the derivative of the stress.")
    ] = False,
    exact: Annotated[bool, typer.Option("--exact", help="Give rational bounds, checked exactly.")] = False,
    save: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write their proof. Implies --exact.")
    ] = None,
    json: JsonOption = False,
) -> None:
    """Bracket the polyconvex envelope at F, with its microstructure and stress.

    \b
    Examples:
      polyconvex envelope "(|F|^2 - 1)^2" --at "0.3 0 0; 0 0.3 0; 0 0 0.3"
      polyconvex envelope "|F-A|^2*|F-A.T|^2" --param "A=1 0.5; 0 1" --at "1 0.2; 0.3 1" --json
      polyconvex envelope "|C-I|^2" --domain "det(F) >= 0" --at "0.5 0; 0 1.2"
    """
    if at is None:
        raise InputError('give the point with --at, as in --at "1 0.2; 0 1"')
    point = read_matrix(at)
    W = read_energy(energy, shape, param, domain, guess=(len(point), len(point[0])))
    options: dict[str, Any] = {"order": order, "tol": tol, "kind": kind, "reduce": reduce}
    exact = exact or save is not None
    result = pc.envelope(W, np.array(point, dtype=object if exact else float), exact=exact, **options)
    if save:
        result.save(save)
    rational = {"exact_lower": str(result.lower), "exact_upper": str(result.upper)} if exact else {}
    if exact:
        result = replace(result, lower=_outward(result.lower, -np.inf), upper=_outward(result.upper, np.inf))
    if json:
        print_json(
            {name: getattr(result, name) for name in (*_JSON_FIELDS, *["tangent"] * tangent)} | rational
        )
    else:
        print_report(
            [*_rows(result, tangent), *((key.replace("_", " "), text) for key, text in rational.items())]
        )


def _outward(bound: Any, side: float) -> float:
    """The nearest float that is still a bound."""
    return float(bound if float(bound) == bound else np.nextafter(float(bound), side))


def _rows(r: "Envelope", tangent: bool) -> list[tuple[str, str]]:
    noise = 1e-13 * r.scale
    value = 0.0 if abs(r.value) < noise else r.value
    state = "closed" if r.closed else "OPEN"
    rows = [
        (f"{r.kind} envelope", f"{value:.10g}" if r.closed else f"between {r.lower:.10g} and {r.upper:.10g}"),
        ("bracket", f"[{r.lower:.13g}, {r.upper:.13g}]  {state}"),
        ("W(F)", f"{r.energy:.10g}  ({_comparison(r)})"),
    ]
    if r.reason:
        rows.append(("reason", r.reason))
    if np.isfinite(r.stress).all():
        rows.append(("stress" if r.closed else "stress (estimate)", matrix_lines(r.stress, 1e-9 * r.scale)))
    if tangent and np.isfinite(r.tangent).all():
        rows.append(("tangent", matrix_lines(r.tangent.reshape(r.stress.size, -1), 1e-9 * r.scale)))
    if (count := np.count_nonzero(r.weights)) > 1:
        rows.append(("microstructure", f"{count} atoms"))
        heaviest = np.argsort(-r.weights, kind="stable")[:count]
        rows += [(f"  weight {r.weights[k]:.6g}", matrix_lines(r.atoms[k], 1e-10)) for k in heaviest]
    if r.order:
        steps = [f"order {r.order}", *r.reductions, f"{r.method} on {_blocks(r.blocks)}"]
        rows.append(("method", ", ".join(steps)))
    if r.ranks.any():
        rows.append(("moment ranks", f"{' '.join(map(str, r.ranks))}  ({'flat' if r.flat else 'not flat'})"))
    return rows


def _comparison(r: "Envelope") -> str:
    if not np.isfinite(r.energy):
        return "F is outside the domain"
    if r.equals_energy:
        return "equal to the envelope: no microstructure"
    if r.energy - r.upper > r.tol * max(abs(r.energy), r.scale):
        return f"{'' if r.closed else 'at least '}{r.energy - r.upper:.6g} above the envelope"
    return "no measure with less energy was found"


def _blocks(sides: tuple[int, ...]) -> str:
    if len(sides) <= 1:
        return f"a block of side {max(sides, default=0)}"
    return f"{len(sides)} blocks of side at most {max(sides)}"
