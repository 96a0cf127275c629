"""The `certify`, `threshold` and `verify` commands."""

import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeAlias

import numpy as np
import typer

from polyconvex._cli.options import (
    COMMAND_SETTINGS,
    DomainOption,
    EnergyArgument,
    JsonOption,
    ParamOption,
    ShapeOption,
    TimeLimitOption,
    read_energy,
    read_params,
)
from polyconvex._cli.output import print_json, print_report, print_text
from polyconvex._errors import InputError
from polyconvex._language.parameters import parameter_name
from polyconvex._runtime.activities import doing
from polyconvex._runtime.deadlines import Deadline

if TYPE_CHECKING:
    from polyconvex._verdicts.result import Certification

_Stretches: TypeAlias = Mapping[str, Sequence[tuple[float, float]]] | None
_LONGEST_SHOWN = 600  # characters of one polynomial; --json and --save give all of it
_MOST_ATTEMPTS = 8
_LARGEST_FRACTION = 10**12  # in numerator or denominator; past it, a decimal is shown


def register(app: typer.Typer) -> None:
    app.command("certify", context_settings=COMMAND_SETTINGS)(_certify)
    app.command("threshold", context_settings=COMMAND_SETTINGS)(_threshold)
    app.command("verify")(_verify)


def _file_option(name: str, text: str) -> Any:
    return typer.Option(name, metavar="FILE", help=text)


def _certify(
    energy: EnergyArgument,
    shape: ShapeOption = None,
    param: ParamOption = None,
    domain: DomainOption = None,
    method: Annotated[
        str, typer.Option("--method", metavar="NAME", help="auto, or one test alone: sos or lifted-sos.")
    ] = "auto",
    degree: Annotated[
        int | None,
        typer.Option("--degree", metavar="N", help="The highest degree of the polynomials sought."),
    ] = None,
    over: Annotated[
        list[str] | None,
        typer.Option(
            "--over", metavar="NAME=LOW:HIGH", help="Repeatable: decide for all these values, as mu=0:inf."
        ),
    ] = None,
    save: Annotated[Path | None, _file_option("--save", "Write the proof, for `polyconvex verify`.")] = None,
    latex: Annotated[Path | None, _file_option("--latex", "Write the proof as a LaTeX document.")] = None,
    time_limit: TimeLimitOption = None,
    as_json: JsonOption = False,
) -> None:
    """Prove that an energy is polyconvex, or find a counterexample.

    \b
    Examples:
      polyconvex certify "|F|^2*(|F|^2 - 2*gamma*det(F))" --shape 2x2 --param gamma=1 --save proof.json
      polyconvex certify "(I1 - 3)/2 - log(J) + 5*log(J)^2"
      polyconvex certify "|F-I|^2*|F+I|^2" --method lifted-sos
      polyconvex certify "a*I1 - d*log(J)" --over a=0:inf --over d=0:inf
      polyconvex certify "I1 + J^3" --domain "det(F) >= 0" --json
    """
    deadline = Deadline(time_limit)  # the imports count too
    from polyconvex._io.atomic import check_writable, write_text
    from polyconvex._verdicts.api import certify

    ranges = _read_ranges(over or [])
    named = set(map(parameter_name, read_params(param)))
    # A parameter that varies needs no value of its own, so one from inside its range stands in.
    inside = [f"{name}={_inside(*ends)}" for name, ends in ranges.items() if name not in named]
    W = read_energy(energy, shape, [*(param or []), *inside], domain)
    for path in filter(None, (save, latex)):
        check_writable(path)
    result = certify(W, method=method, degree=degree, over=ranges or None, time_limit=deadline.left())
    if result.exact:
        if save:
            result.save(save)
        if latex:
            write_text(latex, result.latex())
    elif save or latex:
        print_text(f"nothing was written: the verdict {str(result.verdict)!r} has no proof", err=True)
    stretches = bound = None
    with deadline.enforced(), doing("seeking stable stretches"):
        stretches, bound = result.stable_stretches, result.stretch_bound
    if deadline.reason and result.mean is not None:
        print_text(f"note: {deadline.reason}, so they are left out", err=True)
    if as_json:
        print_json(_fields(result) | {"stable_stretches": stretches, "stretch_bound": bound})
    else:
        saved = [("saved", str(path)) for path in (save, latex) if path and result.exact]
        safe = [("W = envelope", f"proved where det F > 0 and all stretches lie in [1/{bound}, {bound}]")]
        print_report([*_rows(result, stretches), *safe * bool(bound), *saved])


def _read_ranges(options: list[str]) -> dict[str, tuple[str, str]]:
    ranges = {}
    for option in options:
        if not (match := re.fullmatch(r"([^=]+)=([^:]+):([^:]+)", option)):
            raise InputError(f"--over takes NAME=LOW:HIGH, such as mu=0:inf, not {option!r}")
        if (name := parameter_name(match[1].strip())) in ranges:
            raise InputError(f"--over names {name} twice")
        ranges[name] = match[2].strip(), match[3].strip()
    return ranges


def _inside(low: str, high: str) -> str:
    ends = [f"({end}) {sign} 1" for end, sign in ((low, "+"), (high, "-")) if end.lstrip("+-") != "inf"]
    return f"(({low}) + 2*({high}))/3" if len(ends) == 2 else ends[0] if ends else "1"


def _threshold(
    energy: EnergyArgument,
    name: Annotated[str, typer.Argument(metavar="NAME", help="The parameter to vary.")],
    low: Annotated[str, typer.Argument(metavar="LOW", help="One end of its range.")],
    high: Annotated[str, typer.Argument(metavar="HIGH", help="The other end.")],
    shape: ShapeOption = None,
    param: ParamOption = None,
    domain: DomainOption = None,
    tol: Annotated[float, typer.Option("--tol", metavar="WIDTH", help="The width to reach.")] = 1e-6,
    save_proof: Annotated[Path | None, _file_option("--save-proof", "Write the proof.")] = None,
    save_counterexample: Annotated[
        Path | None, _file_option("--save-counterexample", "Write the counterexample.")
    ] = None,
    time_limit: TimeLimitOption = None,
    as_json: JsonOption = False,
) -> None:
    """Find the value of a parameter at which polyconvexity ends.

    \b
    Examples:
      polyconvex threshold "|F|^2*(|F|^2 - 2*gamma*det(F))" gamma 0 2 --shape 2x2
      polyconvex threshold "|F-A|^2*|F+A|^2 + k*|F|^2" k 0 10 --shape 2x2 --param "A=1 0; 0 0"
    """
    deadline = Deadline(time_limit)  # the imports count too
    from polyconvex._io.atomic import check_writable
    from polyconvex._verdicts.thresholds import threshold

    name = parameter_name(name)
    given = [] if name in map(parameter_name, read_params(param)) else [f"{name}={low}"]
    W = read_energy(energy, shape, [*(param or []), *given], domain)
    for path in filter(None, (save_proof, save_counterexample)):
        check_writable(path)
    result = threshold(W, name, (low, high), tol=tol, time_limit=deadline.left())
    sides = {
        "proof": (result.proof, save_proof),
        "counterexample": (result.counterexample, save_counterexample),
    }
    for label, (side, target) in sides.items():
        if side and target:
            side.save(target)
        elif target:
            print_text(f"{target} was not written: no {label} was found", err=True)
    if as_json:
        names = ("parameter", "proved", "refuted", "closed", "reason")
        exact = {key: _text(getattr(result, key)) for key in ("exact_proved", "exact_refuted")}
        found = {label: side and _fields(side) for label, (side, _) in sides.items()}
        print_json({key: getattr(result, key) for key in names} | exact | found)
        return
    rows = [
        (label, f"{name} = {value:.12g} (exactly {exact_value}): {side.reason}" if side else "nowhere")
        for label, value, exact_value, side in (
            ("polyconvex at", result.proved, result.exact_proved, result.proof),
            ("not polyconvex at", result.refuted, result.exact_refuted, result.counterexample),
        )
    ]
    print_report([*rows, ("closed" if result.closed else "open", result.reason)])


def _verify(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A proof file.")],
    latex: Annotated[Path | None, _file_option("--latex", "Write the proof as a LaTeX document.")] = None,
    as_json: JsonOption = False,
) -> None:
    """Check a proof file exactly, and print what it proves.

    \b
    Examples:
      polyconvex verify proof.json
      polyconvex verify proof.json --latex proof.tex

    Exit status: 0 if the claim is proved, 1 if the file proves nothing, 2 if it cannot be opened.
    """
    from polyconvex._io.atomic import write_text
    from polyconvex._reports.proof import verify
    from polyconvex._reports.proof_files import document_of

    proof = verify(file)
    if latex:
        write_text(latex, proof.latex())
    W = proof.energy
    if as_json:
        energy = {"text": W.text, "shape": W.shape, "params": W.params, "domain": W.domain}
        names = ("claim", "verdict", "statement", "theorems")
        bounds = {key: document_of(proof)["claim"].get(key) for key in ("lower", "upper", "over")}
        print_json({key: getattr(proof, key) for key in names} | bounds | {"energy": energy})
    else:
        print_report([("verified", proof.statement), *(("relies on", name) for name in proof.theorems)])


def _text(value: object) -> str | None:
    return None if value is None else str(value)


def _fields(result: "Certification") -> dict[str, Any]:
    names = ("verdict", "exact", "statement", "reason", "method", "degree", "reductions", "block_sizes")
    evidence = (
        "residual",
        "q",
        "g",
        "argument",
        "kind",
        "weights",
        "atoms",
        "mean",
        "gap",
        "blame",
        "parameters",
        "attempts",
    )
    fields = {name: getattr(result, name) for name in (*names, *evidence)}
    for name in ("exact_weights", "exact_atoms"):
        fields[name] = None if (value := getattr(result, name)) is None else value.astype(str)
    fields["squares"] = result.squares and [square._asdict() for square in result.squares]
    return fields


def _rows(result: "Certification", stretches: _Stretches) -> list[tuple[str, str]]:
    from polyconvex._algebra.minors import minor_names

    rows = [("verdict", str(result.verdict))]
    if result.statement:
        rows.append(("claim", result.statement))
    rows.append(("because", result.reason))
    if result.argument:
        rows.append(("argument", "\n".join(result.argument)))
    if result.q:
        names = minor_names(result.energy.shape)
        rows.append(("q(Y)", "\n".join(f"{n}: {_cut(q)}" for n, q in zip(names, result.q, strict=True))))
    if result.g:
        rows.append(("g", _cut(result.g)))
    if result.block_sizes:
        rows.append(("Gram blocks", _cut(", ".join(map(str, result.block_sizes)))))
    if result.exact_atoms is not None and result.exact_weights is not None:
        mean = (result.exact_weights[:, None, None] * result.exact_atoms).sum(axis=0)
        rows.append(("mean", _matrix(mean)))
        pairs = zip(result.exact_weights, result.exact_atoms, strict=True)
        rows += [(f"weight {_number(weight)}", _matrix(atom)) for weight, atom in pairs]
        rows += _diagnosis(result, stretches)
    if not result.exact and result.attempts:
        lines = list(result.attempts[:_MOST_ATTEMPTS])
        if more := len(result.attempts) - len(lines):
            lines.append(f"and {more} more, which --json lists")
        rows.append(("tried", "\n".join(lines)))
    return rows


def _diagnosis(result: "Certification", stable: _Stretches) -> Iterator[tuple[str, str]]:
    assert result.mean is not None
    stretches = ", ".join(f"{s:.4g}" for s in np.linalg.svd(result.mean, compute_uv=False).round(14))
    yield "stretches", f"{stretches} at the mean"
    yield "to blame", _cut(str(result.blame))
    if stable:
        from polyconvex._stability.table import range_text

        lines = [
            f"{path}: {', '.join(range_text(*ends) for ends in ranges) or 'nowhere'}"
            for path, ranges in stable.items()
        ]
        yield (
            "W = envelope",
            "\n".join(["at these stretches between 0.1 and 10 (sampled, not proved)", *lines]),
        )


def _cut(text: str) -> str:
    return text if len(text) <= _LONGEST_SHOWN else f"{text[:_LONGEST_SHOWN]} … (--json gives all of it)"


def _number(value: Any) -> str:
    short = max(abs(value.numerator), value.denominator) < _LARGEST_FRACTION
    return str(value) if short else f"≈{float(value):.7g}"


def _matrix(matrix: Any) -> str:
    return "[" + "; ".join(" ".join(map(_number, row)) for row in matrix) + "]"
