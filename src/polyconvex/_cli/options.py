"""The options that every command with an energy shares."""

import os
import re
from collections.abc import Callable
from difflib import get_close_matches
from fractions import Fraction
from typing import Annotated

import typer

from polyconvex._algebra.polynomials import Shape, constant_term, ring_of
from polyconvex._algebra.rationals import fraction
from polyconvex._catalogue.models import models, named_model
from polyconvex._cli.output import print_text
from polyconvex._energy.energy import Energy
from polyconvex._errors import InputError
from polyconvex._language.expansion import Expander
from polyconvex._language.parameters import parameter_name
from polyconvex._language.syntax import parse_formula
from polyconvex._runtime.activities import doing
from polyconvex._tables.matrix_text import matrix_text
from polyconvex._tables.models import Recipe, load_model, shape_from_text, value_from_text

# Lets a formula start with a minus sign.
COMMAND_SETTINGS = {"ignore_unknown_options": True}

EnergyArgument = Annotated[
    str,
    typer.Argument(
        metavar="ENERGY",
        help='A formula such as "(|F|^2 - 1)^2", model.toml, deck.inp[:MATERIAL], or a name from `models`.',
        show_default=False,
    ),
]
ShapeOption = Annotated[
    str | None,
    typer.Option("--shape", metavar="MxN", help="The shape of F. Default: that of the points, or else 3x3."),
]
ParamOption = Annotated[
    list[str] | None,
    typer.Option("--param", metavar="NAME=VALUE", help='Repeatable: mu=2, or "A=1 0.5; 0 1" for a matrix.'),
]
DomainOption = Annotated[
    list[str] | None,
    typer.Option("--domain", metavar="COMPARISON", help='Repeatable: "det(F) >= 0". Outside, W is infinite.'),
]
KindOption = Annotated[str, typer.Option("--kind", metavar="polyconvex|convex", help="Which envelope.")]
OrderOption = Annotated[
    int | None, typer.Option(metavar="N", help="The order of the relaxation. Default: rising.")
]
TolOption = Annotated[
    float, typer.Option(metavar="WIDTH", help="The relative width at which a bracket is closed.")
]
ReduceOption = Annotated[bool, typer.Option(help="Use symmetry and small bases, or the plain formulation.")]
RescaleOption = Annotated[
    bool, typer.Option("--rescale", help="Scale each F onto the determinant that the domain fixes.")
]
TimeLimitOption = Annotated[
    float | None,
    typer.Option("--time-limit", metavar="SECONDS", help="Stop searching then, and give what was found."),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]


def read_energy(
    text: str,
    shape: str | None,
    params: list[str] | None,
    domain: list[str] | None,
    guess: Shape | None = None,
) -> Energy:
    """The energy that the shared options describe. `guess` is the shape to use if none is given."""
    return energy_maker(text, shape, params, domain)[1](guess)


def energy_maker(
    text: str, shape: str | None, params: list[str] | None, domain: list[str] | None
) -> tuple[Shape | None, Callable[[Shape | None], Energy]]:
    """`read_energy` in two steps: the shape that is declared, if any, and a function of the guess."""
    if re.fullmatch(r"--[a-z-]+(=.*)?", text):
        raise InputError(f"no such option: {text}; see --help")
    model, values = _model(text), read_params(params)
    declared = read_shape(shape) if shape else model and model.shape

    @doing("reading the energy")
    def make(guess: Shape | None) -> Energy:
        if model is None:
            return _shown_if_rewritten(Energy(text, declared or guess, values, domain), text)
        if domain and (dropped := [text for text in model.domain or () if text not in domain]):
            print_text(f"note: --domain replaces the model's own, {' and '.join(dropped)}", err=True)
        W = model.energy(declared or guess, values, domain or None)
        if model.card:
            print_text(f"read {model.card.title} as\n" + "\n".join(f"  {row}" for row in _rows(W)), err=True)
            for remark in model.card.remarks(values):
                print_text(f"note: {remark}", err=True)
            return W
        return _shown_if_rewritten(W, model.text)

    return declared, make


def _shown_if_rewritten(W: Energy, typed: str) -> Energy:
    if W.text.split() != typed.split():
        print_text("read as\n" + "\n".join(f"  {row}" for row in _rows(W) if row), err=True)
    return W


def _rows(W: Energy) -> list[str]:
    constants = (f"{name} = {_decimal(value)}" for name, value in W.params.items())
    return [f"W = {W.text}", ", ".join(constants), *(f"on {comparison}" for comparison in W.domain)]


def _decimal(text: str) -> str:
    return f"{float(Fraction(text)):.12g}" if re.fullmatch(r"-?[0-9]{1,100}/[0-9]{1,100}", text) else text


def _model_file(text: str) -> Recipe | None:
    """The model, if the text names a file, perhaps with one of its materials after a colon."""
    path, _, material = text.rpartition(":")
    for name, chosen in ((text, None), (path, material)):
        # A file called I1 must not change the meaning of that formula.
        if name.lower().endswith((".toml", ".inp")) or (
            re.search(r"[./\\][A-Za-z]{2}", name) and os.path.exists(name)
        ):
            return load_model(name, chosen)
    return None


def _model(text: str) -> Recipe | None:
    if model := _model_file(text):
        return model
    if found := named_model(name := text.strip().lower()):
        return Recipe(*found)
    if re.fullmatch(r"[a-z-]{4,40}", name) and (
        close := get_close_matches(name, list(models), n=1, cutoff=0.75)
    ):
        raise InputError(
            f"there is no model {text!r}; did you mean {close[0]!r}? `polyconvex models` lists them"
        )
    return None


def read_shape(text: str) -> Shape:
    return shape_from_text(text, "--shape")


def read_params(assignments: list[str] | None) -> dict[str, str]:
    params = {}
    for assignment in assignments or []:
        name, equals, value = (part.strip() for part in assignment.partition("="))
        if not equals:
            raise InputError(f"--param must look like NAME=VALUE, not {assignment!r}")
        if (name := parameter_name(name)) in params:
            raise InputError(f"--param gives {name} twice")
        params[name] = value_from_text(name, value)
    return params


def read_matrix(text: str) -> list[list[Fraction]]:
    """The value of --at, exactly."""
    if match := re.search(r"(?i)\b(nan|inf|infinity)\b", text):
        raise InputError(f"--at has an entry that is {'NaN' if match[1].lower() == 'nan' else 'infinite'}")
    try:
        matrix = Expander(ring_of(["x"]), None, {}).matrix(parse_formula(matrix_text(text)))
    except InputError as error:
        raise InputError(f'--at takes a matrix such as "1 0.2; 0 1": {error}') from None
    if any(abs(constant_term(entry)) > 10**300 for row in matrix for entry in row):
        raise InputError("--at has an entry that is too large for floating point")
    return [[fraction(constant_term(entry)) for entry in row] for row in matrix]
