"""From syntax trees in any notation to values with core text."""

from collections.abc import Collection, Mapping, Sequence
from functools import cache, partial, reduce
from typing import TypeAlias

from polyconvex._algebra.polynomials import constant_term
from polyconvex._errors import InputError
from polyconvex._language.arithmetic import Matrix, Refusal
from polyconvex._language.expansion import Expander
from polyconvex._language.limits import MAX_NESTING, MAX_SIDE
from polyconvex._language.syntax import Node, parse_formula
from polyconvex._notation import tensors, terms
from polyconvex._notation.conditions import Condition, cases, condition
from polyconvex._notation.functions import COUNTS, OF_CONSTANTS, OF_MATRICES, OF_NUMBERS, function_named
from polyconvex._notation.grammar import TOO_LARGE
from polyconvex._notation.latex import LATEX
from polyconvex._notation.messages import two_readings, unknown_function
from polyconvex._notation.quantities import POLAR, STRETCH
from polyconvex._notation.scanner import ARRAYS, MATHEMATICA
from polyconvex._notation.script import NamedPart, Script
from polyconvex._notation.spelling import BOLD, EULER, TRANSPOSED, folded, unmarked
from polyconvex._notation.tensors import Irreducible, Value
from polyconvex._notation.terms import Term

Bound: TypeAlias = Mapping[str, Value]
_MAX_DEPTH = 3 * MAX_NESTING  # of nodes, through named parts
_template = cache(parse_formula)
_MATRIX_FUNCTIONS = {
    "det": tensors.determinant,
    "tr": tensors.trace,
    "cof": tensors.cofactors,
    "transpose": tensors.transposed,
    "matrix": lambda a: a,
}


class NotReduced(InputError):
    """`Irreducible`, with its place in the text."""


class Translator:
    """A name without a value counts as a number and is noted in `missing`, so that all are found in one go.

    So do those among R, U and V that are `withheld`.
    """

    def __init__(self, script: Script, expander: Expander, withheld: Collection[str] = ()) -> None:
        self.script, self._expander, self._withheld = script, expander, withheld
        self.missing: dict[str, Node] = {}
        self._parts: dict[str, Value] = {}
        self._open: list[str] = []  # the named parts that are being translated
        self._depth = 0
        self._sources: dict[str, bool] = {}

    def value(self, node: Node, bound: Bound) -> Value:
        self._depth += 1
        try:
            self._spend(1)
            if self._depth > _MAX_DEPTH:
                raise Refusal("with its named parts written out, the formula passes the limit on nesting")
            return self._computed(node, bound)
        except Refusal as refusal:
            if "" in bound:  # inside a function's own formula, which is no place to point at
                raise
            kind = NotReduced if isinstance(refusal, Irreducible) else InputError
            raise kind(str(node.error(str(refusal)))) from None
        finally:
            self._depth -= 1

    def text(self, node: Node, bound: Bound) -> Term:
        if (term := self.value(node, bound).term) is None:
            raise NotReduced(str(node.error(str(Irreducible()))))
        return term

    def comparison(self, node: Node, bound: Bound) -> Term:
        left, right = (self.text(side, bound) for side in node.children)
        return terms.written(left, f" {'==' if node.operators[0] == '=' else node.operators[0]} ", right)

    def part(self, label: str) -> Value:
        if label not in self._parts:
            self._parts[label] = self._entered(label, {})
        return self._parts[label]

    def exactly(self, term: Term) -> Matrix:
        """Multiplied out by the core."""
        self._spend(term.length)
        return self._expander.wide_matrix(parse_formula(str(term)))

    def _spend(self, steps: int) -> None:
        self.script.budget.left -= steps
        if self.script.budget.left < 0:
            raise Refusal(TOO_LARGE)

    def _computed(self, node: Node, bound: Bound) -> Value:
        match node.kind:
            case "number":
                return Value(terms.digits(node.label))
            case "name":
                return self._name(node, bound)
            case "power":
                return self._power(node, bound)
            case "call":
                return self._call(node, bound)
            case "relation":
                raise Refusal("a comparison belongs in the domain or in where(...), not here")
        values = [self.value(child, bound) for child in node.children]
        match node.kind:
            case "negative":
                return tensors.negative(values[0])
            case "transpose":
                return tensors.transposed(values[0])
            case "sum":
                return tensors.total(values, node.operators)
            case "product":
                return self._product(node, values, node.operators)
        return _listed(node, values)

    def _name(self, node: Node, bound: Bound) -> Value:
        script, label = self.script, node.label
        name = folded(unmarked(label))
        if label in bound or "" in bound:
            return bound[label] if label in bound else script.quantities[name]
        if meaning := script.meaning(label):
            value = self._defined(meaning)
            # Young's modulus E may stand beside the strain in bold.
            is_tensor = label.startswith(BOLD) and not meaning.startswith(BOLD) and name in tuple("FCEIRUV")
            return (
                script.quantities[name]
                if is_tensor and value.is_scalar and name in script.quantities
                else value
            )
        if (owner := script.owner(label)) and not (matrix := self._defined(owner)).is_scalar:
            if owner in script.values and owner + name[-2:] not in script.values:
                return Value(terms.written(owner + name[-2:]))
            return tensors.entry(matrix, int(name[-2]), int(name[-1]))
        if label not in self._withheld and (name in script.quantities or STRETCH.fullmatch(name)):
            return script.quantities[name]
        self.missing.setdefault(unmarked(label), node)
        return Value(terms.written("0"))

    def _defined(self, label: str) -> Value:
        if (matrix := self.script.values.get(label)) is None:
            return self.part(label)
        return Value(terms.written(label), (len(matrix), len(matrix[0])))

    def _entered(self, label: str, bound: Bound) -> Value:
        if label in self._open:
            raise Refusal(f"{unmarked(label)} is defined in terms of itself")
        self._open.append(label)
        value = self.value(self.script.parts[label].body, bound)
        self._open.pop()
        return value

    def _is_entrywise(self, node: Node) -> bool:
        """Whether the text is in a language whose * and ^ act on each entry."""
        if (source := node.source) not in self._sources:
            self._sources[source] = bool(
                MATHEMATICA.search(source) or ARRAYS.search(source)
            ) and not LATEX.search(source)
        return self._sources[source]

    def _product(self, node: Node, values: Sequence[Value], operators: Sequence[str]) -> Value:
        """A : B binds more loosely than a ⊗ b, and that more loosely than the other products."""
        for sign, function in ((":", tensors.inner), ("⊗", _outer)):
            if operators.count(sign) > 1:
                raise Refusal(f"this has more than one {sign}; put brackets around each pair")
            if sign in operators:
                k = operators.index(sign)
                left = self._product(node, values[: k + 1], operators[:k])
                return function(left, self._product(node, values[k + 1 :], operators[k + 1 :]))
        matrices = [k for k, value in enumerate(values) if not value.is_scalar]
        if matrices and "×" in operators[matrices[0] : matrices[-1]]:
            raise Refusal("× could be a cross product; write * for the ordinary one")
        result, dotted = values[0], False
        for operator, factor in zip(operators, values[1:], strict=True):
            dotted = (dotted or operator in "·@") and not result.is_scalar
            if operator == "/":
                result = tensors.over(result, factor)
                continue
            if not (dotted or result.is_scalar or factor.is_scalar) and self._is_entrywise(node):
                raise Refusal("this could be a matrix product or act entry by entry; write A@B for the first")
            if dotted and result.shape[1] == 1 and factor.shape[0] > 1:
                result = tensors.transposed(result)
            result, dotted = tensors.times(result, factor), dotted and factor.is_scalar
        return result

    def _power(self, node: Node, bound: Bound) -> Value:
        base, exponent = node.children
        inverted = exponent.kind == "negative"
        mark = exponent.children[0] if inverted else exponent
        if mark.kind == "name" and mark.label in ("T", "t", TRANSPOSED) and mark.label not in bound:
            value = self.value(base, bound)
            if not value.is_scalar or unmarked(base.label) in self.missing:
                if self.script.meaning(mark.label) and value.shape[0] == value.shape[1]:
                    advice = f"write A.T for the transpose, or A^(1*{mark.label}) for the power"
                    raise two_readings(node, f"this is ambiguous beside the parameter {mark.label}; {advice}")
                value = tensors.whole_power(value, terms.fraction(-1)) if inverted else value
                # Papers print a column as (1, 0, 0)^T.
                return value if base.kind == "list" and value.shape[1] == 1 else tensors.transposed(value)
            if mark.label == TRANSPOSED:
                raise Refusal("a number has no transpose; write x^T for a power")
        power = self.text(exponent, bound)
        if base.kind == "name" and base.label in ("e", "E", EULER) and base.label not in bound:
            defined = self.script.meaning(base.label)
            if defined and power.varies:
                advice = f"write exp(x) for Euler's number, or exp(x*log({base.label})) for the parameter"
                raise Refusal(f"this is ambiguous; {advice}")
            if base.label == EULER or power.varies or (base.label == "e" and self.missing and not defined):
                return Value(terms.call("exp", power))
        value = self.value(base, bound)
        if not value.is_scalar and self._is_entrywise(node) and function_named(node.label) != "matrixpower":
            raise Refusal(
                "this could be a matrix power or act entry by entry; write MatrixPower[A, n] or A@A"
            )
        return self._raised(value, power)

    def _raised(self, base: Value, exponent: Term) -> Value:
        if base.is_scalar and exponent.varies and not base.core.varies:
            return Value(terms.call("exp", terms.times(exponent, terms.call("log", base.core))))
        if exponent.varies:
            raise Refusal(
                "the base and the exponent both depend on F; what works is exp(y*log(x)) for x^y, where x > 0"
            )
        if base.is_scalar:
            return Value(terms.power(base.core, exponent))
        if base.term and base.spectrum and not self._is_whole(exponent):
            return tensors.function_of(base, lambda x: terms.power(x, exponent))
        if exponent.length <= 2 and str(exponent).lstrip("-") in ("T", "t"):  # else it reads as a transpose
            exponent = terms.written(exponent, "*1", binding=terms.PRODUCT)
        return tensors.whole_power(base, exponent)

    def _is_whole(self, term: Term) -> bool:
        if term.number is not None:
            return term.number.denominator == 1
        number = self.exactly(term)[0][0]
        return number.is_constant() and constant_term(number).q == 1

    def _call(self, node: Node, bound: Bound) -> Value:
        script, count = self.script, len(node.children)
        label = None if "" in bound else script.meaning(node.label)
        if label in script.parts and script.parts[label].formals:
            return self._applied(label, node, bound)
        if (name := function_named(node.label)) is None:
            raise Refusal(
                unknown_function(unmarked(node.label), [k for k, p in script.parts.items() if p.formals])
            )
        least, most = COUNTS.get(name) or (1 + ("y" in OF_NUMBERS.get(name, "")),) * 2
        if not least <= count <= most:
            raise Refusal(f"{node.label} takes {least} argument(s), not {count}")
        match name:
            case "pow" | "matrixpower":
                return self._power(node, bound)
            case "where":
                test, *branches = node.children
                return Value(
                    self._where(condition(test), *(self.text(b, bound) for b in branches), bound=bound)
                )
            case "piecewise":
                found, rest = cases(node)
                term = self.text(rest, bound)
                for value, test in reversed(found):
                    term = self._where(condition(test), self.text(value, bound), term, bound=bound)
                return Value(term)
            case "dist":
                return self._distance(node, bound)
            case "norm":
                return self._norm(node, bound)
        values = [self.value(child, bound) for child in node.children]
        if name in OF_CONSTANTS and values[0].core.varies:
            raise Refusal(
                f"{node.text[:60]!r} is not supported; what works is {name} of a constant. "
                "In Python, any callable gets an upper bound on its envelope"
            )
        if name in ("log", "sqrt", "exp") and not values[0].is_scalar and self._is_entrywise(node):
            raise Refusal(f"this could act on the matrix or entry by entry; write {name}m(A) for the first")
        return self._function(name, values)

    def _function(self, name: str, values: list[Value]) -> Value:
        a = values[0]
        if name in OF_NUMBERS:
            if not all(value.is_scalar for value in values):
                raise Irreducible if a.term is None else Refusal(f"{name} takes a number, not a matrix")
            return self.value(
                _template(OF_NUMBERS[name]), dict(zip(("", "x", "y"), (a, *values), strict=False))
            )
        if name in OF_MATRICES:
            side = a.shape[0]
            if side != a.shape[1]:
                raise Refusal(f"{name} needs a square matrix, and this one has shape {side}×{a.shape[1]}")
            bound = {"": a, "A": a, "n": Value(terms.fraction(side)), "I": self._identity(side)}
            return self.value(_template(OF_MATRICES[name]), bound)
        if name in _MATRIX_FUNCTIONS:
            return _MATRIX_FUNCTIONS[name](a)
        match name:
            case "log" | "exp" | "logm" | "expm":
                return tensors.function_of(a, partial(terms.call, name[:3]))
            case "sqrt" | "sqrtm":
                half = terms.over(terms.fraction(1), terms.fraction(2))
                return tensors.function_of(
                    a, lambda x: terms.power(x, half) if x.root else terms.call("sqrt", x)
                )
            case "abs" if not a.is_scalar:
                raise Refusal("this could be a norm or a determinant; write norm(A) or det(A)")
            case "inner" | "outer" | "dot":
                return {"inner": tensors.inner, "outer": _outer, "dot": _dot}[name](*values)
            case "eye":
                if a.core.number not in range(1, MAX_SIDE + 1):
                    raise Refusal(f"the identity takes its side, from 1 to {MAX_SIDE}")
                return self._identity(int(a.core.number or 0))
            case "part":
                return tensors.entry(a, *(int(value.core.number or 0) for value in values[1:]))
            case "diag":
                side = sum(max(value.shape) for value in values)
                return Value(terms.call(name, *(value.core for value in values)), (side, side))
            case "min" | "max" if len(values) == 1 and a.is_vector:
                return Value(terms.call(name, *(tensors.entry(a, k + 1, 1).core for k in range(a.shape[0]))))
            case "and" | "or" | "so":
                raise Refusal("this belongs in a condition or in dist(F, SO(3)), not here")
        return Value(terms.call(name, *(value.core for value in values)))

    def _identity(self, side: int) -> Value:
        quantities = self.script.quantities
        return quantities["I"] if side == quantities.shape[1] else tensors.identity(side)

    def _applied(self, label: str, node: Node, bound: Bound) -> Value:
        """A function that the text defines."""
        script, part = self.script, self.script.parts[label]
        if len(node.children) != len(part.formals):
            raise Refusal(
                f"{unmarked(label)} takes {len(part.formals)} argument(s), not {len(node.children)}"
            )
        given = {
            formal: self.value(child, bound)
            for formal, child in zip(part.formals, node.children, strict=True)
            if child.kind != "name" or child.label != formal or formal in bound or not script.is_known(formal)
        }
        # With W(F) = I1 - 3, the I1 in W(F*A) would stay that of F.
        if any(map(script.is_known, given)):
            for other in script.names([NamedPart((), part.body)], through_parts=False):
                self._spend(1)
                if (
                    other.kind == "name"
                    and other.label not in part.formals
                    and _varies(self._name(other, {}))
                ):
                    raise Refusal(f"{label} also uses {other.text}, which would not follow its argument")
        return self._entered(label, given) if given else self.part(label)

    def _where(self, test: Condition, chosen: Term, other: Term, *, bound: Bound) -> Term:
        if isinstance(test, Node):
            return terms.call("where", self.comparison(test, bound), chosen, other)
        for member in reversed(test.members):
            term = self._where(member, chosen, other, bound=bound)
            chosen, other = (term, other) if test.word == "and" else (chosen, term)
        return term

    def _norm(self, node: Node, bound: Bound) -> Value:
        value = self.value(node.children[0], bound)
        if node.children[1:] and node.children[1].label != "Frobenius":
            raise Refusal("the only norm is Frobenius's; the spectral norm of F is s1")
        if node.label == "Norm" and value.is_matrix and not node.children[1:]:
            raise Refusal(
                'Mathematica takes this for the spectral norm; write Norm[A, "Frobenius"], or s1 for F'
            )
        return tensors.norm(value)

    def _distance(self, node: Node, bound: Bound) -> Value:
        """To the rotations. Where det F < 0, the nearest one flips the least stretch."""
        quantities, (matrix, group) = self.script.quantities, node.children
        value, side = self.value(matrix, bound), quantities.shape[1]
        is_group = function_named(group.label) == "so" and [c.label for c in group.children] in (
            [str(side)],
            ["n"],
        )
        if not (is_group and value.spectrum and value.spectrum == quantities["F"].spectrum):
            raise Refusal(f"what works is dist(F, SO({side}))")
        test, one = terms.written(quantities["J"].core, " >= 0"), terms.fraction(1)
        *others, least = value.spectrum.diagonal
        signed = terms.call("where", test, least, terms.negative(least))
        return Value(terms.length_of([terms.total([s, one], "-") for s in (*others, signed)]))


def polar_factor(node: Node, script: Script) -> bool:
    """Whether the name is taken for R, U or V."""
    return node.kind == "name" and node.label in POLAR and not script.meaning(node.label)


def _varies(value: Value) -> bool:
    return value.term is None or value.term.varies


def _listed(node: Node, values: list[Value]) -> Value:
    """A matrix; or one value in brackets."""
    rows = [child.kind == "list" for child in node.children]
    if len(values) == 1 and not (rows[0] and len(node.children[0].children) > 1):
        return values[0]
    columns = reduce(max, (value.shape[0] if row else 1 for row, value in zip(rows, values, strict=True)))
    return Value(
        terms.written("[", *terms.listed(value.core for value in values), "]"), (len(values), columns)
    )


def _outer(a: Value, b: Value) -> Value:
    if a.is_matrix or b.is_matrix:
        raise Refusal("⊗ takes two vectors")
    return tensors.times(a, tensors.transposed(b))


def _dot(a: Value, b: Value) -> Value:
    if a.is_matrix and b.is_matrix:
        raise Refusal("dot of two matrices is ambiguous; write A*B for their product, or inner(A, B)")
    if a.is_vector and a.shape == b.shape:
        return tensors.inner(a, b)
    return tensors.times(tensors.transposed(a) if a.shape[1] == 1 else a, b)
