"""The built-in quantities as core text, in spellings that no parameter hides."""

import re
from collections.abc import Collection
from fractions import Fraction
from functools import cached_property

from polyconvex._algebra.polynomials import Shape
from polyconvex._language.arithmetic import Refusal
from polyconvex._notation import tensors, terms
from polyconvex._notation.spelling import DEGREE, EULER
from polyconvex._notation.tensors import Spectrum, Value

POLAR = {"R": "PQ", "U": "QQ", "V": "PP"}  # the frames of the factors in F = RU = VR
STRETCH = re.compile(r"(?:lambda|sigma)([1-5])(bar)?")
_PLAIN = re.compile(r"J|I[123]|I[12]bar|s[1-5]|[FXICE][1-9]{2}")
_CONSTANTS = ("I", "Id", "pi", "Pi", "Degree", DEGREE, EULER)
_ROMAN = {f"{'I' * k}{tensor}": f"I{k}" for k in (1, 2, 3) for tensor in "CB"}  # as II_C
_BARRED = {"Fbar": 1, "Cbar": 2, "Ubar": 1, "Vbar": 1}  # each with its degree in F


class Quantities:
    def __init__(self, shape: Shape, hidden: Collection[str]) -> None:
        self.shape, self._hidden = shape, hidden
        self._is_square = shape[0] == shape[1] and shape[0] > 1

    def __contains__(self, name: str) -> bool:
        if name in POLAR or name in _BARRED:
            return self._is_square
        return name in (*"FXCE", *_CONSTANTS, *_ROMAN) or bool(_PLAIN.fullmatch(name))

    def __getitem__(self, name: str) -> Value:
        side = self.shape[1]
        if name in ("F", "X"):
            return Value(self._name("X" if "F" in self._hidden else "F"), self.shape, self._spectrum("PQ"))
        if name in ("I", "Id"):
            return tensors.identity(side, None if "I" in self._hidden else "I")
        if name in ("C", "E"):
            value = tensors.times(tensors.transposed(self["F"]), self["F"])
            if name == "E":
                value = tensors.over(tensors.total([value, self["I"]], "-"), Value(terms.fraction(2)))
            return value if name in self._hidden else value._replace(term=self._name(name))
        if name in POLAR:
            spectrum = self._spectrum(POLAR[name])
            if spectrum is None:
                raise Refusal(f"{name} needs the singular values s1, s2, …, and a parameter has such a name")
            return Value(None, self.shape, spectrum.mapped(lambda s: terms.fraction(1) if name == "R" else s))
        if name in _BARRED:
            return tensors.times(self._shrinking(_BARRED[name]), self[name[0]])
        if match := STRETCH.fullmatch(name):
            return tensors.times(self._shrinking(1), self[name[:-3]]) if match[2] else self[f"s{match[1]}"]
        if name == "J" and name in self._hidden:
            return tensors.determinant(self["F"])
        return Value(self._constant(name) if name in _CONSTANTS else self._name(_ROMAN.get(name, name)))

    def _constant(self, name: str) -> terms.Term:
        if name == EULER:
            return terms.call("exp", terms.fraction(1))
        pi = (
            terms.written("4*atan(1)", binding=terms.PRODUCT) if "pi" in self._hidden else terms.written("pi")
        )
        return pi if name in ("pi", "Pi") else terms.over(pi, terms.fraction(180))

    def _name(self, name: str) -> terms.Term:
        if name in self._hidden:
            raise Refusal(f"this needs the built-in {name}, and a parameter has that name")
        return terms.written(name, varies=True)

    def _shrinking(self, degree: int) -> Value:
        """J^(-degree/n), which like I1bar is undefined for J ≤ 0."""
        J, exponent = self["J"].core, Fraction(-degree, self.shape[1])
        if exponent.denominator == 1:
            J, exponent = terms.call("sqrt", J), 2 * exponent
        return Value(terms.power(J, terms.fraction(exponent)))

    def _spectrum(self, frames: str) -> Spectrum | None:
        return Spectrum(frames, self._stretches) if self._stretches else None

    @cached_property
    def _stretches(self) -> tuple[terms.Term, ...]:
        names = [f"s{k + 1}" for k in range(self.shape[1])]
        usable = self._is_square and not any(name in self._hidden for name in names)
        return tuple(map(terms.stretch, names)) if usable else ()
