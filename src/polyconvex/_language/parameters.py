"""Parameter values, from whatever Python offers to exact text."""

import math
import numbers
import re
from collections.abc import Mapping
from contextlib import suppress
from decimal import Decimal
from typing import Any

import numpy as np
from flint import fmpq

from polyconvex._algebra.polynomials import Ring, constant_term
from polyconvex._algebra.rationals import intended
from polyconvex._errors import InputError
from polyconvex._language.arithmetic import Matrix
from polyconvex._language.expansion import Expander
from polyconvex._language.from_sympy import is_sympy, sympy_text
from polyconvex._language.limits import MAX_BITS, MAX_SIDE
from polyconvex._language.syntax import parse_formula
from polyconvex._language.tokens import MINUS_SIGNS, tokens


def read_parameters(params: Mapping[Any, Any], ring: Ring) -> dict[str, Matrix]:
    if not isinstance(params, Mapping):
        raise InputError("params must map names to values, as in {'mu': 2}")
    values, expander = {}, Expander(ring, None, {})
    for key, value in params.items():
        name = parameter_name(getattr(key, "name", key))  # a SymPy symbol stands for its name
        if name in values:
            raise InputError(f"parameter {name} is given twice, in two spellings")
        try:
            values[name] = expander.matrix(parse_formula(_as_text(value, depth=0)))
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


def matrix_text(text: str, vectors_are_columns: bool = False) -> str:
    """Rewrite "1 0; 0 1" in the energy language. Text that is in that language already is left alone."""
    plain = re.sub(f"[{MINUS_SIGNS}]", "-", text.strip())
    inside = re.sub(r"^\[([^\[\]]*[0-9.]\s*[;\s]\s*[-+.0-9][^\[\]]*)\]$", r"\1", plain)
    rows = [re.split(r"\s*,\s*|\s+", row.strip()) for row in re.split(r"[;\n]", inside) if row.strip()]
    if not rows or not all(re.fullmatch(r"[-+]?[\w.][\w./^+-]*", cell) for row in rows for cell in row):
        return text
    if vectors_are_columns and len(rows) == 1:
        rows = [[cell] for cell in rows[0]]
    if len(rows) == len(rows[0]) == 1:
        return rows[0][0]
    return "[" + ", ".join("[" + ", ".join(row) + "]" for row in rows) + "]"


def value_text(matrix: Matrix) -> str:
    """A constant in the energy language, exactly."""
    rows = [", ".join(str(constant_term(entry)) for entry in row) for row in matrix]
    if len(matrix) == len(matrix[0]) == 1:
        return rows[0]
    return "[" + ", ".join(row if len(matrix[0]) == 1 else f"[{row}]" for row in rows) + "]"


def _as_text(value: Any, depth: int) -> str:
    if isinstance(value, str):
        return value
    if is_sympy(value):
        return sympy_text(value)[0]
    if isinstance(value, np.ndarray):
        value = np.asarray(value) if value.ndim else value[()]
    if isinstance(value, np.ndarray | list | tuple):
        if depth == 2 or not 1 <= len(value) <= MAX_SIDE:
            raise InputError(f"a value is a number, or a vector or matrix with sides from 1 to {MAX_SIDE}")
        return "[" + ", ".join(_as_text(item, depth + 1) for item in value) + "]"
    if isinstance(value, bool) or not isinstance(value, numbers.Real | Decimal | fmpq):
        raise InputError(f"a value must be a real number or a matrix, not {type(value).__name__}")
    if isinstance(value, numbers.Rational | fmpq):
        number = fmpq(int(value.numerator), int(value.denominator))
        if number.height_bits() > MAX_BITS:
            raise InputError(f"the value passes the limit of {MAX_BITS} bits in a number")
        return str(number)
    if not math.isfinite(value):
        raise InputError(f"the value is {'NaN' if math.isnan(value) else 'infinite'}")
    return str(value if isinstance(value, Decimal) else intended(float(str(value))))
