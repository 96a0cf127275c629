"""The options that every command with an energy shares."""

import re
from fractions import Fraction
from typing import Annotated

import typer

from polyconvex._algebra.polynomials import Shape, constant_term, ring_of
from polyconvex._algebra.rationals import fraction
from polyconvex._energy.energy import Energy
from polyconvex._energy.expansion import Expander
from polyconvex._energy.syntax import parse_formula
from polyconvex._errors import InputError

# Lets a formula start with a minus sign.
COMMAND_SETTINGS = {"ignore_unknown_options": True}

EnergyArgument = Annotated[
    str, typer.Argument(metavar="ENERGY", help='A formula such as "(|F|^2 - 1)^2".', show_default=False)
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
ReduceOption = Annotated[bool, typer.Option(help="Use symmetry and small bases, or the plain formulation.")]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]


def read_energy(
    text: str,
    shape: str | None,
    params: list[str] | None,
    domain: list[str] | None,
    guess: Shape | None = None,
) -> Energy:
    """The energy that the shared options describe. `guess` is the shape to use if none is given."""
    if re.fullmatch(r"--[a-z-]+(=.*)?", text):
        raise InputError(f"no such option: {text}; see --help")
    return Energy(text, read_shape(shape) if shape else guess, read_params(params), domain)


def read_shape(text: str) -> Shape:
    match = re.fullmatch(r"\s*([0-9]{1,9})\s*[xX×,]\s*([0-9]{1,9})\s*", text)
    if match is None:
        raise InputError(f"--shape must look like 3x3, not {text!r}")
    return int(match[1]), int(match[2])


def read_params(assignments: list[str] | None) -> dict[str, str]:
    params = {}
    for assignment in assignments or []:
        name, equals, value = (part.strip() for part in assignment.partition("="))
        if not equals:
            raise InputError(f"--param must look like NAME=VALUE, not {assignment!r}")
        if name in params:
            raise InputError(f"--param gives {name} twice")
        if re.fullmatch(r"[-+]?[0-9]+,[0-9]+", value):
            raise InputError(f"--param {assignment}: write a number with a decimal point, or a vector in [ ]")
        params[name] = matrix_text(value, vectors_are_columns=True)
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


def matrix_text(text: str, vectors_are_columns: bool = False) -> str:
    """Rewrite "1 0; 0 1" in the energy language. Text that is in that language already is left alone."""
    inside = re.sub(r"^\[([^\[\]]*[0-9.]\s*[;\s]\s*[-+.0-9][^\[\]]*)\]$", r"\1", text.strip())
    rows = [re.split(r"\s*,\s*|\s+", row.strip()) for row in re.split(r"[;\n]", inside) if row.strip()]
    if not rows or not all(re.fullmatch(r"[-+]?[\w.][\w./^+-]*", cell) for row in rows for cell in row):
        return text
    if vectors_are_columns and len(rows) == 1:
        rows = [[cell] for cell in rows[0]]
    if len(rows) == len(rows[0]) == 1:
        return rows[0][0]
    return "[" + ", ".join("[" + ", ".join(row) + "]" for row in rows) + "]"
