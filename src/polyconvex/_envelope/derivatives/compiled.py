"""The kernel's twin of `stiffness.careful`, for near atoms that rest on no edge and no ridge."""

from collections.abc import Sequence
from weakref import WeakKeyDictionary

import numpy as np

from polyconvex._algebra.floats import Array, FloatPolys
from polyconvex._energy.evaluation.batches import batch_jets
from polyconvex._energy.frame import Frame
from polyconvex._energy.model import EnergyModel
from polyconvex._energy.problem_values import constraint_values, minor_values
from polyconvex._energy.steps import Value
from polyconvex._energy.tape import Tape, tape_of
from polyconvex._envelope.derivatives import stiffness
from polyconvex._envelope.derivatives.contacts import ACTIVE, TILTED, Contacts, Jets
from polyconvex._envelope.derivatives.stiffness import Derivatives
from polyconvex._kernels.tangents.data import Batch, Table, Tables, blank_work
from polyconvex._kernels.tangents.packs import WIDTH
from polyconvex._kernels.tangents.stiffness import Thresholds, differentiate
from polyconvex._language.problem import Problem

_THRESHOLDS = Thresholds(
    stiffness.RIDGE,
    stiffness.SOFT,
    stiffness.SPANNED,
    stiffness.REACHED**2,
    stiffness.NOISE,
    stiffness.MOST_NOISE,
)
_UNREACHED = 1e-5  # more of a change of F than this, beyond the measure's reach, may mean a kink
_RANGE = 64.0  # in the frame: up to here, the errors of the multipliers leave an atom its curvature
_TABLES: WeakKeyDictionary[Problem, Tables] = WeakKeyDictionary()


def regular(W: EnergyModel, contacts: Contacts) -> tuple[Derivatives, Array]:
    """The derivatives, and a mask of the points at which they hold."""
    (count, k, n), m = contacts.atoms.shape, contacts.multipliers.shape[1]
    if (tables := _TABLES.get(contacts.problem)) is None:
        tables = _TABLES[contacts.problem] = _tables(contacts.problem, contacts.is_polynomial)
    given = map(_packed, (contacts.places, contacts.weights, contacts.multipliers, contacts.pinned * 1.0))
    jets = np.empty((1, k, 1 + n, 1 + n, WIDTH)) if contacts.is_polynomial else _packed(_jets(W, contacts))
    blanks = (np.empty((-(-count // WIDTH), *shape, WIDTH)) for shape in ((n,), (n, n), (n, n), (3,)))
    batch = Batch._make([*given, jets, *blanks])
    differentiate(tables, _THRESHOLDS, batch, blank_work(tables, k, n, m))

    fields = batch.multipliers, batch.slopes, batch.curvatures, batch.stiffness
    found = Derivatives._make(_unpacked(field, count) for field in fields)
    tilt, misfit, unreached = _unpacked(batch.faults, count).T
    sure = (misfit < (stiffness.STATIONARY / 10) ** 2) & (unreached < _UNREACHED)
    sure &= np.isfinite(np.einsum("cii->c", found.stiffness + found.curvatures) + found.slopes[:, 0])
    if (outlying := np.abs(contacts.atoms) >= _RANGE).any():
        sure &= ~outlying.any(axis=(1, 2))
    if contacts.has_kinks:
        sure &= tilt < TILTED
    if contacts.problem.constraints:
        sure &= (np.abs(constraint_values(contacts.problem)(contacts.atoms)) >= ACTIVE).all(axis=(1, 2))
    return found, sure


def taped_jets(W: EnergyModel, frame: Frame, z: Array) -> Jets:
    """At rows of the frame's entries, or of those on the diagonal. The value is NaN where any is in doubt."""
    (count, n), length, unit, kept = z.shape, float(frame.length), float(frame.unit), slice(None)
    if n == W.outline.variables:
        found = batch_jets(W, length * z)
    elif any(part.kind == "singular" for part in W.program.parts):
        kept = slice(None, None, n + 1)
        found = batch_jets(W, length * z @ np.eye(n * n)[kept])
    else:
        if (key := (Tape, n)) not in W.prepared:
            W.prepared[key] = tape_of(W, n, _diagonal)
        found = batch_jets(W, length * z, W.prepared[key])
    if found is None:
        return Jets(np.full(count, np.nan), np.zeros((count, n)), np.zeros((count, n, n)))
    with np.errstate(all="ignore"):
        sure = ~found.rough & np.isfinite(found.values[:, 0] + np.einsum("kii->k", found.hessians))
        sure &= (found.values[:, 1:] > found.errors[:, 1:]).all(axis=1) & (not W.program.equations)
        return Jets(
            np.where(sure, found.values[:, 0] / unit, np.nan),
            found.gradients[:, kept] * (length / unit),
            found.hessians[:, kept, kept] * (length**2 / unit),
        )


def _diagonal(stretches: Sequence[Value]) -> list[Value | int]:
    return [x if i == j else 0 for i, x in enumerate(stretches) for j in range(len(stretches))]


def _jets(W: EnergyModel, contacts: Contacts) -> Array:
    count, k, n = contacts.atoms.shape
    jets = np.zeros((count * k, 1 + n, 1 + n))
    jets[:, 0, 0], jets[:, 1:, 0], jets[:, 1:, 1:] = taped_jets(
        W, contacts.frame, contacts.atoms.reshape(-1, n)
    )
    return jets.reshape(count, k, 1 + n, 1 + n)


def _tables(problem: Problem, with_energy: bool) -> Tables:
    n, minors, zero = problem.variables, minor_values(problem), problem.ring.constant(0)
    energy = problem.energy if with_energy else zero
    firsts = [energy, *map(energy.derivative, range(n))]
    jet = [
        (first.derivative(j - 1) if j else first) if j <= i else zero
        for i, first in enumerate(firsts)
        for j in range(1 + n)
    ]
    rows = [*minors.polys, *(minor.derivative(i) for i in range(n) for minor in minors.polys)]
    # Each term of a minor's Hessian gets a monomial of its own, which has the minor's multiplier as a factor.
    second = _table(minors.derivatives.derivatives, n)
    (minor, row), (column, monomial) = np.divmod(second.places[:, 0], n), second.places.T[1:]
    bending = Table(
        np.append(second.parents, monomial),
        np.append(second.variables, n + minor),
        np.column_stack([row, column, len(second.parents) + np.arange(len(row))]),
        second.coefficients,
    )
    return Tables(
        _table(FloatPolys(jet, problem.ring), 1 + n),
        _table(FloatPolys(rows, problem.ring), len(minors)),
        bending,
    )


def _table(polys: FloatPolys, columns: int) -> Table:
    """In the order of the monomials, so that no sum waits for the one before."""
    monomials, entries = np.nonzero(polys.coefficients.T)
    places = np.column_stack([*np.divmod(entries, columns), monomials])
    return Table(polys.parent, polys.variable, places, polys.coefficients[entries, monomials])


def _packed(rows: Array) -> Array:
    padded = np.concatenate([rows, rows[-1:].repeat(-len(rows) % WIDTH, axis=0)])
    return np.moveaxis(padded.reshape(-1, WIDTH, *rows.shape[1:]), 1, -1).copy()


def _unpacked(packs: Array, count: int) -> Array:
    return np.moveaxis(packs, -1, 1).reshape(-1, *packs.shape[1:-1])[:count]
