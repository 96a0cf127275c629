"""The names of parameters, and their values between text and exact matrices."""

from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from typing import Any

from polyconvex._algebra.polynomials import Ring, constant_term
from polyconvex._errors import InputError
from polyconvex._language.arithmetic import Matrix
from polyconvex._language.expansion import Expander
from polyconvex._language.syntax import parse_formula
from polyconvex._language.tokens import tokens


def read_parameters(params: Mapping[str, str], ring: Ring) -> dict[str, Matrix]:
    expander = Expander(ring, None, {})
    return named_parameters(params.items(), lambda text: expander.matrix(parse_formula(text)))


def named_parameters(given: Iterable[tuple[Any, Any]], convert: Callable[[Any], Any]) -> dict[str, Any]:
    """The converted values, each under its name as formulas know it. An error names its parameter."""
    values = {}
    for key, value in given:
        if (name := parameter_name(key)) in values:
            raise InputError(f"parameter {name} is given twice, in two spellings")
        try:
            values[name] = convert(value)
        except InputError as error:
            raise InputError(f"parameter {name}: {error}") from None
    return values


def parameter_name(name: Any) -> str:
    """The name as formulas know it: mu1 for μ₁."""
    with suppress(InputError):
        if isinstance(name, str) and [(t.kind, t.end) for t in tokens(name)[:-1]] == [("name", len(name))]:
            return tokens(name)[0].text
    raise InputError(
        f"{name!r} cannot name a parameter: use a name such as c10, mu_r or μ₁, and not one like detF"
    )


def value_text(matrix: Matrix) -> str:
    """A constant in the energy language, exactly."""
    rows = [", ".join(str(constant_term(entry)) for entry in row) for row in matrix]
    if len(matrix) == len(matrix[0]) == 1:
        return rows[0]
    return "[" + ", ".join(row if len(matrix[0]) == 1 else f"[{row}]" for row in rows) + "]"
