"""SymPy expressions, rewritten in the energy language. SymPy itself is never imported here."""

from typing import Any

from polyconvex._algebra.polynomials import Shape
from polyconvex._algebra.rationals import intended
from polyconvex._errors import InputError
from polyconvex._language.limits import MAX_BITS, MAX_LENGTH, MAX_NESTING

_FUNCTIONS = {
    "Determinant": "det", "Trace": "tr", "Abs": "abs", "Min": "min", "Max": "max",
    "And": "And", "Or": "Or", "ExprCondPair": "",
}  # fmt: skip
_CONSTANTS = {"Exp1": "exp(1)", "BooleanTrue": "True", "Infinity": "oo"}
_JOINERS = {"Add": " + ", "MatAdd": " + ", "Mul": "*", "MatMul": "*", "Pow": "^", "MatPow": "^"}


def is_sympy(value: Any) -> bool:
    return any(kind.__module__.startswith("sympy.") for kind in type(value).__mro__)


def sympy_text(expression: Any, parameters: frozenset[str] = frozenset()) -> tuple[str, Shape | None]:
    """The text, and the shape of the one matrix symbol that is no parameter. That symbol is written F."""
    writer = _Writer(parameters)
    text = writer.write(expression, depth=0)
    if missing := sorted(writer.missing)[:30]:
        items = ", ".join(f"{name!r}: …" for name in missing)
        verb = "are" if missing[1:] else "is"
        raise InputError(
            f"the value of {', '.join(map(repr, missing))} {verb} missing; give params={{{items}}}"
        )
    if len(writer.matrices) > 1:
        names = ", ".join(sorted(writer.matrices))
        raise InputError(f"the expression has several matrix symbols ({names}); all but one need a value")
    return text, next(iter(writer.matrices.values()), None)


class _Writer:
    def __init__(self, parameters: frozenset[str]) -> None:
        self.parameters = parameters
        self.matrices: dict[str, Shape] = {}
        self.missing: set[str] = set()
        self.nodes = 0

    def write(self, node: Any, depth: int) -> str:
        self.nodes += 1
        if depth > MAX_NESTING or self.nodes > MAX_LENGTH:
            raise InputError("the SymPy expression passes the limit on length or on nesting")
        kind = type(node).__name__
        if kind == "MatrixSymbol":
            return self._matrix(node)
        if kind == "MatrixElement":
            parent, i, j = node.args
            if not (i.is_Integer and j.is_Integer):
                raise InputError(f"cannot read the entry {node}; its indices must be numbers")
            rows, columns = _shape(parent)
            if type(parent).__name__ != "MatrixSymbol":
                return f"Part({self.write(parent, depth + 1)}, {int(i) % rows + 1}, {int(j) % columns + 1})"
            return f"{self._matrix(parent)}{int(i) % rows + 1}{int(j) % columns + 1}"
        if kind in _CONSTANTS:
            return _CONSTANTS[kind]
        if kind == "Pi":
            return "acos(-1)" if "pi" in self.parameters else "pi"
        if kind == "Inverse":
            return f"{self._operand(node.args[0], 'Pow', depth + 1)}^-1"
        if kind == "Identity":
            return f"diag({', '.join('1' * _shape(node)[0])})"
        if kind.endswith(("DenseMatrix", "SparseMatrix")):
            rows_text = (", ".join(self.write(entry, depth + 1) for entry in row) for row in node.tolist())
            return "[" + ", ".join(f"[{row}]" for row in rows_text) + "]"
        if getattr(node, "is_Symbol", False):
            return self._symbol(str(node.name))
        if getattr(node, "is_Rational", False) or getattr(node, "is_Float", False):
            return _number(node)
        parts = [self._operand(argument, kind, depth + 1) for argument in getattr(node, "args", ())]
        if kind == "MatPow" and parts[1] in ("T", "t"):  # or else it would read as a transpose
            parts[1] = f"(1*{parts[1]})"
        if kind in _JOINERS:
            return _JOINERS[kind].join(parts)
        if kind == "Transpose":
            return f"{parts[0]}.T"
        if getattr(node, "is_Relational", False):
            return f" {node.rel_op} ".join(parts)
        if kind in _FUNCTIONS or getattr(node, "is_Function", False):
            return f"{_FUNCTIONS.get(kind, kind)}({', '.join(parts)})"
        raise InputError(f"SymPy's {kind} has no counterpart in the energy language")

    def _operand(self, node: Any, parent: str, depth: int) -> str:
        text, kind = self.write(node, depth), type(node).__name__
        if parent.endswith(("Pow", "Transpose")):
            needs_brackets = not text.isalnum()
        else:
            needs_brackets = parent.endswith("Mul") and kind.endswith("Add")
        return f"({text})" if needs_brackets else text

    def _symbol(self, name: str) -> str:
        # A SymPy symbol E or J is a material constant; it must not pick up the built-in meaning unasked.
        is_entry = len(name) == 3 and name[0] in "FX" and name[1:].isdigit()
        if name not in self.parameters and not is_entry:
            self.missing.add(name)
        return name

    def _matrix(self, symbol: Any) -> str:
        name = str(symbol.name)
        if name in self.parameters:
            return name
        self.matrices[name] = _shape(symbol)
        return "X" if "F" in self.parameters else "F"


def _shape(matrix: Any) -> Shape:
    if not all(getattr(side, "is_Integer", True) and 1 <= side <= 9 for side in matrix.shape):
        raise InputError(f"a matrix needs whole sides from 1 to 9, and this one has shape {matrix.shape}")
    return int(matrix.shape[0]), int(matrix.shape[1])


def _number(node: Any) -> str:
    if node.is_Float:
        if abs(node) > 1e300:
            raise InputError("a number in the SymPy expression is too large")
        return str(intended(float(node)))
    if max(abs(node.p), node.q).bit_length() > MAX_BITS:
        raise InputError(f"a number in the SymPy expression passes the limit of {MAX_BITS} bits")
    return str(node)
