"""Parameter values, from whatever Python offers to exact text."""

import math
import numbers
from collections.abc import Mapping
from decimal import Decimal
from typing import Any

import numpy as np
from flint import fmpq

from polyconvex._algebra.rationals import intended
from polyconvex._errors import InputError
from polyconvex._language.from_sympy import is_sympy, sympy_text
from polyconvex._language.limits import MAX_BITS, MAX_SIDE
from polyconvex._language.parameters import named_parameters


def parameter_texts(params: Mapping[Any, Any]) -> dict[str, str]:
    """Names and values in the energy language. A SymPy symbol stands for its name."""
    if not isinstance(params, Mapping):
        raise InputError("params must map names to values, as in {'mu': 2}")
    return named_parameters(((getattr(key, "name", key), value) for key, value in params.items()), _as_text)


def _as_text(value: Any, depth: int = 0) -> str:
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
