"""The `envelope` command."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
import typer

import polyconvex as pc
from polyconvex._cli import laminates, tables
from polyconvex._cli.options import (
    COMMAND_SETTINGS,
    DomainOption,
    EnergyArgument,
    JsonOption,
    KindOption,
    OrderOption,
    ParamOption,
    ReduceOption,
    RescaleOption,
    ShapeOption,
    TimeLimitOption,
    TolOption,
    energy_maker,
    read_energy,
    read_matrix,
)
from polyconvex._cli.output import matrix_lines, print_json, print_report
from polyconvex._errors import InputError
from polyconvex._runtime.deadlines import Deadline

if TYPE_CHECKING:
    from polyconvex._envelope.result import Envelope

_JSON_FIELDS = (
    *("kind", "lower", "upper", "value", "closed", "reason", "energy", "equals_energy", "weights", "atoms"),
    *("minorant", "stress", "order", "method", "reductions", "blocks", "ranks", "flat", "tol", "scale"),
    "notes",
)


def register(app: typer.Typer) -> None:
    app.command(context_settings=COMMAND_SETTINGS)(envelope)


@tables.with_reading_options
def envelope(
    energy: EnergyArgument,
    at: Annotated[
        str | None, typer.Option(metavar="MATRIX", help='The point F, row by row: "1 0.2; 0 1".')
    ] = None,
    points: tables.PointsOption = None,
    output: tables.OutputOption = None,
    shape: ShapeOption = None,
    param: ParamOption = None,
    domain: DomainOption = None,
    kind: KindOption = "polyconvex",
    order: OrderOption = None,
    tol: TolOption = 1e-7,
    reduce: ReduceOption = True,
    rescale: RescaleOption = False,
    time_limit: TimeLimitOption = None,
    tangent: Annotated[
        bool, typer.Option("--tangent", help="Also give the derivative of the stress.")
    ] = False,
    exact: Annotated[bool, typer.Option("--exact", help="Give rational bounds, checked exactly.")] = False,
    save: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the proof of the bounds. Implies --exact.")
    ] = None,
    laminate: Annotated[
        bool, typer.Option("--laminate", help="Also seek a laminate that attains the envelope.")
    ] = False,
    *,
    reading: dict[str, Any],
    chunk: tables.ChunkOption = None,
    workers: tables.WorkersOption = None,
    scheduler: tables.SchedulerOption = None,
    json: JsonOption = False,
) -> None:
    """Bracket the polyconvex envelope at F, or at many points.

    \b
    Examples:
      polyconvex envelope "(|F|^2 - 1)^2" --at "0.3 0 0; 0 0.3 0; 0 0 0.3"
      polyconvex envelope "|F-A|^2*|F-A.T|^2" --param "A=1 0.5; 0 1" --at "1 0.2; 0.3 1" --json
      polyconvex envelope "|C-I|^2" --domain "det(F) >= 0" --at "0.5 0; 0 1.2"
      polyconvex envelope model.toml --points gradients.csv --output result.csv
      polyconvex envelope model.toml --points result.vtu --output checked.vtu

    With --output, the same command resumes after an interruption.
    """
    deadline = Deadline(time_limit)
    options: dict[str, Any] = {"order": order, "tol": tol, "kind": kind, "reduce": reduce, "workers": workers}
    options["rescale"] = rescale
    if points is not None:
        _refuse("--points", at=at, tangent=tangent, exact=exact, save=save, laminate=laminate)
        maker = energy_maker(energy, shape, param, domain)
        tables.sweep_envelopes(maker, points, output, reading, options, chunk, scheduler, json, deadline)
        return
    if at is None:
        raise InputError('give a point, as in --at "1 0.2; 0 1", or a file of them with --points')
    _refuse("--at", output=output, chunk=chunk, scheduler=scheduler, **reading)
    if laminate and kind == "convex":
        raise InputError(
            "--laminate compares with the polyconvex envelope, so it does not go with --kind convex"
        )
    point = read_matrix(at)
    W = read_energy(energy, shape, param, domain, guess=(len(point), len(point[0])))
    exact = exact or save is not None
    result = pc.envelope(
        W,
        np.array(point, dtype=object if exact else float),
        exact=exact,
        time_limit=deadline.left(),
        **options,
    )
    if save:
        result.save(save)
    rational = {"exact_lower": str(result.lower), "exact_upper": str(result.upper)} if exact else {}
    if exact:
        result = replace(result, lower=_outward(result.lower, -np.inf), upper=_outward(result.upper, np.inf))
    found = (
        pc.microstructure(
            W, np.array(point, dtype=float), tol=tol, rescale=rescale, time_limit=deadline.left()
        )
        if laminate
        else None
    )
    if json:
        fields = {name: getattr(result, name) for name in (*_JSON_FIELDS, *["tangent"] * tangent)}
        print_json(fields | rational | ({"microstructure": laminates.fields(found)} if found else {}))
    else:
        exact_rows = [(key.replace("_", " "), text) for key, text in rational.items()]
        print_report([*_rows(result, tangent), *exact_rows, *(laminates.rows(found) if found else [])])


def _refuse(mode: str, **options: Any) -> None:
    for name, value in options.items():
        if value is not None and value is not False:
            raise InputError(f"--{name.replace('_', '-')} does not go with {mode}")


def _outward(bound: Any, side: float) -> float:
    """The nearest float that is still a bound."""
    return float(bound if float(bound) == bound else np.nextafter(float(bound), side))


def _rows(r: "Envelope", tangent: bool) -> list[tuple[str, str]]:
    # Round-off is shown as 0. At small strains, W(F) tells its size better than the energy's scale does.
    share = min(abs(r.energy) / r.scale, 1.0) if r.energy else 1.0
    value = 0.0 if abs(r.value) < 1e-13 * r.scale * share else r.value
    noise = max(1e-9 * share**0.5, 1e-14) * r.scale
    state = "closed" if r.closed else "OPEN"
    rows = [
        (f"{r.kind} envelope", f"{value:.10g}" if r.closed else f"between {r.lower:.10g} and {r.upper:.10g}"),
        ("bracket", f"[{r.lower:.13g}, {r.upper:.13g}]  {state}"),
        ("W(F)", f"{r.energy:.10g}  ({_comparison(r)})"),
    ]
    if r.reason:
        rows.append(("reason", r.reason))
    rows += [("note", note) for note in r.notes]
    if np.isfinite(r.stress).all():
        rows.append(("stress" if r.closed else "stress (estimate)", matrix_lines(r.stress, noise)))
    if tangent and np.isfinite(r.tangent).all():
        rows.append(("tangent", matrix_lines(r.tangent.reshape(r.stress.size, -1), 1e-9 * r.scale)))
    if (count := np.count_nonzero(r.weights)) > 1:
        rows.append(("microstructure", f"{count} atoms"))
        heaviest = np.argsort(-r.weights, kind="stable")[:count]
        rows += [(f"  weight {r.weights[k]:.6g}", matrix_lines(r.atoms[k], 1e-10)) for k in heaviest]
    if r.blocks:
        steps = [f"order {r.order}", *r.reductions, f"{r.method} on {_blocks(r.blocks)}"]
        rows.append(("method", ", ".join(steps)))
    elif r.method != "none":  # no relaxation was solved, so an order and ranks would mislead
        rows.append(("method", ", ".join([*r.reductions, r.method])))
    if r.blocks and r.ranks.any():
        rows.append(("moment ranks", f"{' '.join(map(str, r.ranks))}  ({'flat' if r.flat else 'not flat'})"))
    return rows


def _comparison(r: "Envelope") -> str:
    if not np.isfinite(r.energy):
        return "beyond floating point" if "floating point" in r.reason else "F is outside the domain"
    if r.equals_energy:
        return "equal to the envelope: no microstructure"
    if np.count_nonzero(r.weights) > 1 or r.upper == -np.inf:
        return f"{'' if r.closed else 'at least '}{r.energy - r.value:.6g} above the envelope"
    return "no measure with less energy was found"


def _blocks(sides: tuple[int, ...]) -> str:
    if len(sides) == 1:
        return f"a block of side {sides[0]}"
    return f"{len(sides)} blocks of side at most {max(sides)}"
