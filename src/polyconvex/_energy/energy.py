"""The public `Energy`."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from types import MappingProxyType
from typing import Any

import numpy as np
from flint import fmpq
from numpy.typing import ArrayLike

from polyconvex._algebra.floats import Array
from polyconvex._algebra.polynomials import (
    Poly,
    Ring,
    Shape,
    constant_term,
    degree,
    entry_names,
    ring_of,
)
from polyconvex._algebra.rationals import log2
from polyconvex._energy.frame import Frame, natural_frame
from polyconvex._energy.matrices import checked_matrices, checked_shape
from polyconvex._energy.program_frames import CallableFrame, ProgramFrame, natural_length
from polyconvex._errors import InputError
from polyconvex._language.expansion import Expander
from polyconvex._language.from_sympy import is_sympy, sympy_text
from polyconvex._language.isotropy import is_isotropic
from polyconvex._language.limits import MAX_CONSTRAINTS, MAX_MAGNITUDE
from polyconvex._language.parameters import read_parameters, value_text
from polyconvex._language.problem import Problem
from polyconvex._language.program import Program
from polyconvex._language.syntax import parse_formula, parse_relation

_MAX_FACTORS = 200


class Energy:
    """An energy W(F) with exact coefficients, +∞ outside its domain.

    `text` is a formula in the energy language, or a SymPy expression in the entries of a matrix symbol.
    A plain callable of one matrix works too, though nothing can be proved about it from below.
    `shape` defaults to that symbol's shape, and otherwise to (3, 3). `params` gives numbers or matrices to
    the other names, and `domain` lists comparisons such as "det(F) >= 0".

    >>> W = Energy("mu*(|F|^2 - 1)^2", shape=(2, 2), params={"mu": 2})
    >>> W([[1, 0], [0, 2]])
    32.0
    """

    __module__ = "polyconvex"

    def __init__(
        self,
        text: Any,
        shape: Shape | None = None,
        params: Mapping[str, Any] | None = None,
        domain: Iterable[Any] | str | None = None,
    ) -> None:
        params = {} if params is None else params
        self._function = text if callable(text) and not is_sympy(text) else None
        if self._function and params:
            raise InputError("params are for formulas; bind a callable's own with functools.partial")
        self._text, self._domain, self._shape = _as_texts(
            "0" if self._function else text, domain, shape, params
        )
        ring = ring_of(entry_names(self._shape))
        values = read_parameters(params, ring)
        self._params = {name: value_text(value) for name, value in values.items()}
        expander = Expander(ring, self._shape, values)
        energy = expander.wide_scalar(parse_formula(self._text))
        self._program = program = expander.program(energy, *_constraints(self._domain, expander))
        _check_case(set(values), expander.names.used)
        _check_magnitudes(program.polynomials)
        if self._function:
            self._text = f"<callable {getattr(text, '__name__', type(text).__name__)}>"
            if program.parts:
                raise InputError("a callable's domain must be polynomial; let it return inf outside instead")
        self._outline = _outline(program, ring, expander.factors)
        self._prepared: dict[Any, Any] = {}  # work that searches keep between calls; it changes no result

    @property
    def _is_polynomial(self) -> bool:
        return not (self._program.parts or self._function)

    @property
    def _problem(self) -> Problem:
        """The energy as a polynomial. Whatever handles polynomials alone gets it here, or is stopped."""
        if not self._is_polynomial:
            term = self._text if self._function else self._program.parts[0].text[:60]
            raise InputError(f"this works for polynomial energies only, and {term!r} is no polynomial")
        return self._outline

    @property
    def text(self) -> str:
        return self._text

    @property
    def shape(self) -> Shape:
        return self._shape

    @property
    def params(self) -> Mapping[str, str]:
        """The exact value of each parameter, as text."""
        return MappingProxyType(self._params)

    @property
    def domain(self) -> tuple[str, ...]:
        return self._domain

    @cached_property
    def isotropic(self) -> bool:
        """Whether W(RFQ) = W(F) was proved for all rotations R and Q. Only 2×2 and 3×3 are tested."""
        return not self._function and is_isotropic(self._program, self._shape)

    @cached_property
    def scale(self) -> float:
        """The energy's own scale, against which a bracket around zero counts as closed."""
        return self._frame.own_scale()

    @cached_property
    def _frame(self) -> Frame:
        origin = (fmpq(0),) * self._outline.variables
        if self._function:
            return CallableFrame(self._outline, origin, fmpq(1), self._function, self._shape)
        if self._program.parts:
            return ProgramFrame(self._outline, origin, natural_length(self._program), self._program)
        return natural_frame(self._outline)

    def __call__(self, F: ArrayLike) -> Any:
        """W(F) as a float, or as an array for F of shape (..., m, n)."""
        matrices = checked_matrices(F, self._shape)
        self._check_range(matrices)
        frame = self._frame
        points = frame.inward(matrices.reshape(*matrices.shape[:-2], self._outline.variables))
        values, errors = frame.energies(points)
        with np.errstate(over="ignore"):
            values = np.where(np.isnan(errors), np.nan, values * float(frame.unit))
        return values if values.ndim else float(values)

    def _jets(self, F: Array) -> tuple[Array, Array, Array]:
        """W with its first and second derivatives at (..., m, n). Only the value heeds the domain."""
        frame, batch = self._frame, F.shape[:-2]
        points = frame.inward(F.reshape(-1, self._outline.variables))
        gradients, hessians = frame.derivatives(points)
        return (
            frame.energies(points, np.inf)[0].reshape(batch) * float(frame.unit),
            gradients.reshape(F.shape) * float(frame.unit / frame.length),
            hessians.reshape(*F.shape, *self._shape) * float(frame.unit / frame.length**2),
        )

    def _check_range(self, matrices: Array) -> None:
        """Refuse entries whose powers would overflow."""
        limit = 10.0 ** (MAX_MAGNITUDE // max(4, *map(degree, self._program.polynomials))) * min(
            float(self._frame.length), 1
        )
        largest = max(matrices.max(initial=0), -matrices.min(initial=0))
        if largest > limit:
            raise InputError(
                f"F has an entry of size {largest:.3g}; the limit for this energy is {limit:.3g}"
            )

    def __reduce__(self) -> tuple[Any, ...]:
        return Energy, (self._function or self._text, self._shape, self._params, self._domain)

    def __repr__(self) -> str:
        params = f", params={self._params}" if self._params else ""
        domain = f", domain={list(self._domain)}" if self._domain else ""
        return f"Energy({self._text!r}, shape={self._shape}{params}{domain})"


def checked_energy(W: Any) -> Energy:
    if not isinstance(W, Energy):
        raise InputError(f"W must be a polyconvex.Energy, not {type(W).__name__}; write Energy(text, shape)")
    return W


def _as_texts(formula: Any, domain: Any, shape: Any, params: Any) -> tuple[str, tuple[str, ...], Shape]:
    if domain is None or isinstance(domain, str) or not isinstance(domain, Iterable):
        domain = [] if domain is None else [domain]
    given = [formula, *domain]
    if len(given) - 1 > MAX_CONSTRAINTS:
        raise InputError(f"the domain has {len(given) - 1} comparisons; the limit is {MAX_CONSTRAINTS}")
    shape = None if shape is None else checked_shape(shape)
    names = frozenset(str(getattr(k, "name", k)) for k in params) if isinstance(params, Mapping) else None
    texts = []
    for item in given:
        if is_sympy(item):
            item, symbol_shape = sympy_text(item, names or frozenset())
            if shape and symbol_shape and shape != symbol_shape:
                raise InputError(f"the matrix symbol has shape {symbol_shape}, but shape is {shape}")
            shape = shape or symbol_shape
        if not isinstance(item, str):
            raise InputError(f"a formula must be text or a SymPy expression, not {type(item).__name__}")
        texts.append(item)
    return texts[0], tuple(texts[1:]), checked_shape(shape or (3, 3))


def _constraints(domain: Iterable[str], expander: Expander) -> tuple[tuple[Poly, ...], tuple[Poly, ...]]:
    inequalities: list[Poly] = []
    equations: list[Poly] = []
    for text in domain:
        relation = parse_relation(text)
        new_inequalities, new_equations = expander.wide_constraints(relation)
        one_sided = [*new_inequalities, *new_equations, *(-h for h in new_equations)]
        if any(g.is_constant() and constant_term(g) < 0 for g in one_sided):
            raise relation.error("this never holds, so the domain is empty")
        for kept, new in ((inequalities, new_inequalities), (equations, new_equations)):
            for poly in new:
                if not poly.is_constant() and poly not in kept:
                    kept.append(poly)
        if len(inequalities) + len(equations) > MAX_CONSTRAINTS:
            raise InputError(f"the domain passes the limit of {MAX_CONSTRAINTS} comparisons")
    return tuple(inequalities), tuple(equations)


def _outline(program: Program, ring: Ring, factors: Iterable[Poly]) -> Problem:
    """What is polynomial in a program: all of it, or its minors and some constraints with the energy 0."""

    def plain(polys: Iterable[Poly]) -> tuple[Poly, ...]:
        return tuple(
            p.project_to_context(ring) for p in polys if max(p.degrees()[ring.nvars() :], default=0) <= 0
        )

    top = max(map(degree, program.polynomials))
    useful = [p for p in plain(factors) if 0 < 2 * degree(p) <= top][:_MAX_FACTORS]
    inequalities = {str(g): g for g in (*program.inequalities, *program.guards())}.values()
    energy = ring.constant(0) if program.parts else program.energy
    return Problem(
        energy, plain(program.minors), plain(inequalities), plain(program.equations), tuple(useful)
    )


def _check_case(parameters: set[str], used: set[str]) -> None:
    """An unused c11 beside a used C11 means that the built-in entry stands where a constant was meant."""
    built_in = {name.lower(): name for name in used - parameters}
    for name in sorted(parameters - used):
        if twin := built_in.get(name.lower()):
            raise InputError(
                f"parameter {name} is not used, while the formula uses the built-in {twin}; "
                "names are case-sensitive"
            )


def _check_magnitudes(polys: Iterable[Poly]) -> None:
    for poly in polys:
        sizes = [abs(c) for c in poly.coeffs()] or [constant_term(poly) + 1]
        if max(log2(max(sizes)), -log2(min(sizes))) > MAX_MAGNITUDE * np.log2(10) + 1:
            raise InputError(f"a coefficient is outside the limits 1e-{MAX_MAGNITUDE} and 1e{MAX_MAGNITUDE}")
