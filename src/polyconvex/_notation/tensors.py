"""Matrix algebra on core text, and on the singular values for what the core cannot write.

With F = P·diag(s)·Qᵀ and orthogonal P and Q, the stretch U is Q·diag(s)·Qᵀ and the rotation R is P·Qᵀ.
Sums, products and functions of such tensors act on the diagonal, as long as their frames fit. Shapes that do
not fit are left for the core to report.
"""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import NamedTuple

from polyconvex._algebra.polynomials import Shape
from polyconvex._language.arithmetic import Refusal
from polyconvex._notation import terms
from polyconvex._notation.terms import Term

SYMMETRIC = ("", "PP", "QQ")


class Irreducible(Refusal):
    """A tensor has neither a text in the core language nor a known diagonal."""

    def __init__(self) -> None:
        super().__init__(
            "this does not reduce to singular values. Functions of a matrix such as log(C) work on "
            "symmetric tensors made of F alone, inside a norm, a trace, a determinant or an inner product"
        )


class Spectrum(NamedTuple):
    frames: str  # the left and the right one; none for a multiple of the identity
    diagonal: tuple[Term, ...]

    def mapped(self, function: Callable[[Term], Term]) -> "Spectrum":
        return Spectrum(self.frames, tuple(map(function, self.diagonal)))


class Value(NamedTuple):
    term: Term | None
    shape: Shape = (1, 1)
    spectrum: Spectrum | None = None

    @property
    def is_scalar(self) -> bool:
        return self.shape == (1, 1)

    @property
    def is_vector(self) -> bool:
        return min(self.shape) == 1 and not self.is_scalar

    @property
    def is_matrix(self) -> bool:
        return min(self.shape) > 1

    @property
    def core(self) -> Term:
        if self.term is None:
            raise Irreducible
        return self.term

    @property
    def diagonal(self) -> tuple[Term, ...]:
        """The eigenvalues of a symmetric tensor."""
        if self.spectrum is None or self.spectrum.frames not in SYMMETRIC:
            raise Irreducible
        return self.spectrum.diagonal


def identity(side: int, name: str | None = None) -> Value:
    ones = (terms.fraction(1),) * side
    return Value(terms.written(name) if name else terms.call("diag", *ones), (side, side), Spectrum("", ones))


def negative(a: Value) -> Value:
    return Value(a.term and terms.negative(a.term), a.shape, a.spectrum and a.spectrum.mapped(terms.negative))


def transposed(a: Value) -> Value:
    spectrum = a.spectrum and a.spectrum._replace(frames=a.spectrum.frames[::-1])
    return a if a.is_scalar else Value(a.term and terms.transposed(a.term), a.shape[::-1], spectrum)


def total(values: Sequence[Value], signs: Sequence[str]) -> Value:
    texts, spectra = [v.term for v in values if v.term], [v.spectrum for v in values if v.spectrum]
    term, spectrum = terms.total(texts, signs) if len(texts) == len(values) else None, None
    if len(spectra) == len(values) and len({v.shape for v in values}) == 1:
        frames = {s.frames for s in spectra}
        if len(frames) == 1 or (len(frames - {""}) == 1 and frames <= {*SYMMETRIC}):
            columns = zip(*(s.diagonal for s in spectra), strict=True)
            spectrum = Spectrum(max(frames), tuple(terms.total(column, signs) for column in columns))
        # In |C - U^2|^2, U is a forgotten parameter.
        if not term and tuple(signs) == ("-",) and _is_same_power(*(s.diagonal[0] for s in spectra)):
            raise Irreducible
    return _checked(term, max(v.shape for v in values), spectrum)


def times(a: Value, b: Value) -> Value:
    term = a.term and b.term and terms.times(a.term, b.term)
    if a.is_scalar or b.is_scalar:
        number, other = (a, b) if a.is_scalar else (b, a)
        spectrum = other.spectrum and other.spectrum.mapped(lambda x: terms.times(number.core, x))
        return Value(term, other.shape, spectrum)
    spectrum = None
    if a.spectrum and b.spectrum and a.shape == b.shape:
        left, right = a.spectrum.frames, b.spectrum.frames
        # So is R in |F - R*I|^2.
        if not term and not right and b.spectrum.diagonal[0].number == 1:
            raise Irreducible
        if not (left and right) or left[1] == right[0]:
            frames = (left or right)[:1] + (right or left)[1:]
            spectrum = Spectrum(frames, tuple(map(terms.times, a.spectrum.diagonal, b.spectrum.diagonal)))
    return _checked(term, (a.shape[0], b.shape[1]), spectrum)


def over(a: Value, b: Value) -> Value:
    spectrum = a.spectrum.mapped(lambda x: terms.over(x, b.core)) if a.spectrum and b.is_scalar else None
    return _checked(a.term and terms.over(a.term, b.core), a.shape, spectrum)


def whole_power(a: Value, exponent: Term) -> Value:
    spectrum = None
    if a.spectrum and (a.spectrum.frames in SYMMETRIC or exponent.number == -1):
        spectrum = Spectrum(a.spectrum.frames[::-1], a.spectrum.diagonal).mapped(
            lambda x: terms.power(x, exponent)
        )
    return _checked(a.term and terms.power(a.term, exponent), a.shape, spectrum)


def function_of(a: Value, function: Callable[[Term], Term]) -> Value:
    if a.is_scalar:
        return Value(function(a.core))
    diagonal = tuple(map(function, a.diagonal))
    return Value(None, a.shape, a.spectrum and a.spectrum._replace(diagonal=diagonal))


def trace(a: Value) -> Value:
    return Value(terms.call("tr", a.term) if a.term else terms.total(a.diagonal))


def determinant(a: Value) -> Value:
    return Value(terms.call("det", a.term) if a.term else reduce(terms.times, a.diagonal))


def cofactors(a: Value) -> Value:
    spectrum = None
    if a.spectrum and a.spectrum.frames in SYMMETRIC and not a.is_scalar:
        others = (a.diagonal[:k] + a.diagonal[k + 1 :] for k in range(len(a.diagonal)))
        spectrum = a.spectrum._replace(diagonal=tuple(reduce(terms.times, rest) for rest in others))
    return _checked(a.term and terms.call("cof", a.term), a.shape, spectrum)


def norm(a: Value) -> Value:
    return Value(terms.length_of(a.spectrum.diagonal) if a.spectrum and not a.term else terms.norm(a.core))


def inner(a: Value, b: Value) -> Value:
    if a.term and b.term:
        return Value(terms.call("inner", a.term, b.term))
    if not (a.spectrum and b.spectrum and a.shape == b.shape):
        raise Irreducible
    if a.spectrum.frames != b.spectrum.frames:
        return trace(times(transposed(b), a) if not b.spectrum.frames else times(transposed(a), b))
    pairs = zip(a.spectrum.diagonal, b.spectrum.diagonal, strict=True)
    two = terms.fraction(2)
    return Value(terms.total([terms.power(x, two) if x is y else terms.times(x, y) for x, y in pairs]))


def entry(a: Value, i: int, j: int) -> Value:
    if not (1 <= i <= a.shape[0] and 1 <= j <= a.shape[1]):
        raise Refusal(f"this entry does not exist in shape {a.shape[0]}×{a.shape[1]}, counted from 1")
    row, column = (
        terms.written(str([int(k == index) for k in range(1, side + 1)]))
        for index, side in zip((i, j), a.shape, strict=True)
    )
    return Value(terms.call("inner", row, terms.times(a.core, column)))


def _is_same_power(a: Term, b: Term) -> bool:
    return bool(a.root and b.root and a.root[0] is b.root[0] and a.root[1] == b.root[1])


def _checked(term: Term | None, shape: Shape, spectrum: Spectrum | None) -> Value:
    if not (term or spectrum):
        raise Irreducible
    return Value(term, shape, spectrum)
