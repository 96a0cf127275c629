"""Matrices that depend on one or two variables, sampled on a grid."""

import re
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np

from polyconvex._algebra.floats import Array
from polyconvex._energy.matrices import checked_matrices
from polyconvex._errors import InputError
from polyconvex._language.parameters import parameter_name
from polyconvex._language.shapes import checked_shape, is_whole
from polyconvex._language.syntax import Node, parse_formula

Family: TypeAlias = str | Callable[..., Any]
Ranges: TypeAlias = Mapping[str, tuple[float, float]]
MAX_POINTS = 10**6
_FUNCTIONS = {name: getattr(np, name) for name in ("sqrt", "exp", "log", "sin", "cos", "tan", "abs")}
_OPERATORS: dict[str, Any] = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide}


class Slice:
    """`F[i, j]` is the matrix at `values[0][i]` and `values[1][j]`."""

    def __init__(self, family: Family, ranges: Ranges, count: int, samples: int) -> None:
        if not isinstance(ranges, Mapping) or len(ranges) != count:
            example = {"t": (0, 1)} if count == 1 else {"x": (0, 1), "y": (0, 1)}
            raise InputError(f"ranges must name {count} variable(s), as in {example}")
        if not is_whole(samples) or samples < 2 or int(samples) ** count > MAX_POINTS:
            raise InputError(
                f"samples must be a whole number from 2 to the limit of {MAX_POINTS ** (1 / count):,.0f}"
            )
        self.names = [str(name) for name in ranges]
        self.values = [np.linspace(*_ends(name, ends), samples) for name, ends in ranges.items()]
        grid = np.meshgrid(*self.values, indexing="ij")
        if isinstance(family, str):
            self.F = _from_text(family, dict(zip(map(parameter_name, ranges), grid, strict=True)))
        elif callable(family):
            points = zip(*(axis.ravel().tolist() for axis in grid), strict=True)
            flat = checked_matrices([family(*point) for point in points])
            if flat.ndim != 3:
                raise InputError("the function F must return one matrix")
            self.F = flat.reshape(*grid[0].shape, *flat.shape[1:])
        else:
            raise InputError('F must be text such as "1 t; 0 1", or a function of the variables')

    def check_shape(self, shape: tuple[int, int]) -> None:
        if self.F.shape[-2:] != shape:
            raise InputError(f"F has shape {self.F.shape[-2:]}, and the energy takes shape {shape}")


def constant(text: str) -> float:
    with np.errstate(all="ignore"):
        return float(_value(parse_formula(text), {}, set()))


def _ends(name: str, ends: Any) -> tuple[float, float]:
    try:
        low, high = map(float, ends)
    except (TypeError, ValueError):
        low = high = np.nan
    if not 0 < high - low < np.inf:
        raise InputError(f"the range of {name} must be two finite numbers, the lower one first, not {ends!r}")
    return low, high


def _from_text(text: str, variables: Mapping[str, Array]) -> Array:
    cells, used = _cells(text.strip()), set[str]()
    if len({len(row) for row in cells}) > 1:
        raise InputError(
            f"the rows of {text!r} differ in length; with spaces inside entries, put commas between them"
        )
    grid = next(iter(variables.values())).shape
    F = np.zeros((*grid, *checked_shape((len(cells), len(cells[0])))))
    for i, j in np.ndindex(F.shape[-2:]):
        if (node := cells[i][j]) is None:
            continue
        with np.errstate(all="ignore"):
            F[..., i, j] = _value(node, variables, used)
        for place in np.argwhere(~np.isfinite(F[..., i, j]))[:1]:
            where = ", ".join(f"{name} = {values[tuple(place)]:.6g}" for name, values in variables.items())
            raise node.error(f"this is not a finite number at {where}")
    for name in variables.keys() - used:
        raise InputError(f"{name} has a range, but {text!r} does not depend on it")
    return F


def _cells(text: str) -> list[list[Node | None]]:
    if re.match(r"diag\s*\(|\[\s*\[", text):
        node = parse_formula(text)
        if node.kind == "list":
            return [list(row.children if row.kind == "list" else [row]) for row in node.children]
        if node.kind == "call":
            return [[entry if entry is own else None for entry in node.children] for own in node.children]
        raise node.error("write F as one matrix, with the formulas in its entries")
    rows = [row for row in re.split(r"[;\n]", re.sub(r"^\[(.*)\]$", r"\1", text)) if row.strip()] or [""]
    cells = [row.split("," if "," in row else None) or [""] for row in rows]
    if any(cell in ("+", "-", "−", "*", "/") for row in cells for cell in row):
        raise InputError(f"with spaces inside the entries of {text!r}, put commas between the entries")
    return [[parse_formula(cell) for cell in row] for row in cells]


def _value(node: Node, variables: Mapping[str, Array], used: set[str]) -> Any:
    parts = [_value(child, variables, used) for child in node.children]
    match node.kind:
        case "number":
            return float(node.label)
        case "name" if node.label in variables:
            used.add(node.label)
            return variables[node.label]
        case "name" if node.label == "pi":
            return np.pi
        case "name":
            raise node.error(f"{node.label[:40]!r} is not a variable with a range")
        case "negative":
            return -parts[0]
        case "power":
            return np.power(*parts)
        case "call" if node.label in _FUNCTIONS and len(parts) == 1:
            return _FUNCTIONS[node.label](parts[0])
        case "sum" | "product" if "@" not in node.operators:
            for operator, part in zip(node.operators, parts[1:], strict=True):
                parts[0] = _OPERATORS[operator](parts[0], part)
            return parts[0]
    raise node.error(f"an entry of F may use + - * / ^, pi, and {', '.join(_FUNCTIONS)}")
