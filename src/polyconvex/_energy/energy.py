"""The public `Energy`."""

from collections.abc import Iterable, Mapping
from types import MappingProxyType
from typing import Any

from numpy.typing import ArrayLike

from polyconvex._algebra.polynomials import Shape
from polyconvex._energy.matrices import checked_matrices
from polyconvex._energy.model import EnergyModel
from polyconvex._energy.parameter_values import parameter_texts
from polyconvex._errors import InputError
from polyconvex._language.from_sympy import is_sympy, sympy_text
from polyconvex._language.shapes import checked_shape
from polyconvex._notation.rewriting import Formula, understood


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
        function = text if callable(text) and not is_sympy(text) else None
        if function and params:
            raise InputError("params are for formulas; bind a callable's own with functools.partial")
        text, domain, shape = _as_texts("0" if function else text, domain, shape, params)
        typed = Formula(text, shape, parameter_texts(params), domain)
        self._model = understood(typed, lambda formula: EnergyModel(*formula, function))

    @property
    def text(self) -> str:
        """The formula as it was understood, in the core language."""
        return self._model.text

    @property
    def shape(self) -> Shape:
        return self._model.shape

    @property
    def params(self) -> Mapping[str, str]:
        """The exact value of each parameter, as text."""
        return MappingProxyType(self._model.params)

    @property
    def domain(self) -> tuple[str, ...]:
        return self._model.domain

    @property
    def isotropic(self) -> bool:
        """Whether W(RFQ) = W(F) was proved for all rotations R and Q. Only 2×2 and 3×3 are tested."""
        return self._model.isotropic

    @property
    def scale(self) -> float:
        """The energy's own scale, against which a bracket around zero counts as closed."""
        return self._model.scale

    def __call__(self, F: ArrayLike) -> Any:
        """W(F) as a float, or as an array for F of shape (..., m, n)."""
        values = self._model(checked_matrices(F, self.shape))
        return values if values.ndim else float(values)

    def __reduce__(self) -> tuple[Any, ...]:
        function = self._model.function
        return core_energy, (
            "0" if function else self.text,
            self.shape,
            self._model.params,
            self.domain,
            function,
        )

    def __repr__(self) -> str:
        params = f", params={self._model.params}" if self.params else ""
        domain = f", domain={list(self.domain)}" if self.domain else ""
        return f"Energy({self.text!r}, shape={self.shape}{params}{domain})"


def core_energy(
    text: str, shape: Shape, params: Mapping[str, str], domain: Iterable[str], function: Any = None
) -> Energy:
    """From text that was understood before, as that of a proof file was. It is not questioned again."""
    W = Energy.__new__(Energy)
    W._model = EnergyModel(text, shape, params, domain, function)
    return W


def model_of(W: Any) -> EnergyModel:
    """The one way from what a user has passed to what the package works on."""
    return checked_energy(W)._model


def checked_energy(W: Any) -> Energy:
    if not isinstance(W, Energy):
        raise InputError(f"W must be a polyconvex.Energy, not {type(W).__name__}; write Energy(text, shape)")
    return W


def _as_texts(formula: Any, domain: Any, shape: Any, params: Any) -> tuple[str, tuple[str, ...], Shape]:
    if domain is None or isinstance(domain, str) or not isinstance(domain, Iterable):
        domain = [] if domain is None else [domain]
    given = [formula, *domain]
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
