"""The kernel's twin of `stiffness.careful`. What it leaves in doubt goes there."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from polyconvex._algebra.floats import Array, FloatPolys, row_maxima
from polyconvex._energy.evaluation.batches import batch_jets
from polyconvex._energy.frame import Frame
from polyconvex._energy.model import EnergyModel
from polyconvex._energy.problem_values import constraint_values, minor_values
from polyconvex._energy.steps import Value
from polyconvex._energy.tape import Tape, tape_of
from polyconvex._envelope.derivatives import stiffness
from polyconvex._envelope.derivatives.contacts import (
    ACTIVE,
    FAR,
    TILTED,
    Contacts,
    Jets,
    finite_directions,
    held,
)
from polyconvex._envelope.derivatives.stiffness import Derivatives, careful, far_changes
from polyconvex._kernels.formulas.data import Evaluated
from polyconvex._kernels.lanes import LANES
from polyconvex._kernels.tangents.data import Batch, Table, Tables, blank_work
from polyconvex._kernels.tangents.stiffness import Thresholds, differentiate
from polyconvex._language.problem import Problem

_THRESHOLDS = Thresholds(
    stiffness.RIDGE,
    stiffness.SOFT,
    stiffness.SPANNED,
    stiffness.REACHED**2,
    stiffness.NOISE,
    stiffness.MOST_NOISE,
    stiffness.HARMLESS**2,
)
_UNREACHED = 1e-5  # more of a change of F than this, beyond the measure's reach, may mean a kink
_RANGE = 64.0  # in the frame: up to here, the errors of the multipliers leave an atom its curvature
_TABLES: WeakKeyDictionary[Problem, Tables] = WeakKeyDictionary()


def compiled(contacts: Contacts) -> Derivatives:
    """First as if all atoms were near and free. NumPy then prepares the others for a second pass."""
    if contacts.problem.equations:  # these hold every atom
        found, sure = _irregular(contacts)
    else:
        found, sure = _regular(contacts)
        if len(rows := np.flatnonzero(~sure)):
            second, sure[rows] = _irregular(contacts[rows])
            found.put(rows, second)
    if not sure.all():
        found.put(~sure, careful(contacts[~sure]))
    return found


def _regular(contacts: Contacts) -> tuple[Derivatives, Array]:
    jets = None if contacts.is_polynomial else contacts.atom_jets()
    found, sure, tilt, misfit = _in_kernel(contacts, jets)
    if max(contacts.atoms.max(), -contacts.atoms.min()) >= FAR:
        sure &= row_maxima(contacts.sizes) < np.where(misfit < stiffness.HARMLESS**2, _RANGE, FAR)
    if jets and contacts.has_kinks:
        sure &= (tilt < TILTED) & ~row_maxima(jets.sharp)
    if contacts.problem.constraints:
        sure &= (np.abs(constraint_values(contacts.problem)(contacts.atoms)) >= ACTIVE).all(axis=(1, 2))
    return found, sure


def _irregular(contacts: Contacts, is_refined: bool = False) -> tuple[Derivatives, Array]:
    (jets, along), further = held(contacts, contacts.atom_jets()), None
    is_held = row_maxima(np.einsum("ckii->ck", along) < along.shape[2] - 0.5)
    along = np.concatenate([along, finite_directions(contacts)[:, None]], axis=1)
    if (far := contacts.sizes >= FAR).any():
        changes = (part.reshape(len(far), -1, part.shape[-1]) for part in far_changes(contacts, jets, far))
        further = np.stack([part.mT @ part for part in changes], axis=1)
    found, sure, _, _ = _in_kernel(replace(contacts, weights=contacts.weights * ~far), jets, along, further)
    # The force on a held atom, and with it its curvature, depends on the multipliers.
    stale = (
        sure & is_held & (row_maxima(np.abs(found.multipliers - contacts.multipliers)) > stiffness.HARMLESS)
    )
    if stale.any() and not is_refined:
        again, sure[stale] = _irregular(replace(contacts, multipliers=found.multipliers)[stale], True)
        found.put(stale, again)
    return found, sure


def _in_kernel(
    contacts: Contacts, jets: Jets | None, along: Array | None = None, further: Array | None = None
) -> tuple[Derivatives, Array, Array, Array]:
    """The derivatives, a mask of the points at which they hold, and the first two of `Batch.faults`."""
    (count, k, n), m = contacts.atoms.shape, contacts.multipliers.shape[1]
    if (tables := _TABLES.get(contacts.problem)) is None:
        tables = _TABLES[contacts.problem] = _tables(contacts.problem, contacts.is_polynomial)
    given = map(_packed, (contacts.places, contacts.weights, contacts.multipliers, contacts.pinned * 1.0))
    joined = np.empty((-(-count // LANES) * bool(jets), k, 1 + n, 1 + n, LANES))
    for part, room in zip(
        jets or (), (joined[:, :, 0, 0], joined[:, :, 1:, 0], joined[:, :, 1:, 1:]), strict=False
    ):
        _packed(part, room)
    optional = joined, *(joined[:0] if x is None else _packed(x) for x in (along, further))
    blanks = (np.empty((-(-count // LANES), *shape, LANES)) for shape in ((n,), (n, n), (n, n), (3,)))
    batch = Batch._make([*given, *optional, *blanks])
    differentiate(tables, _THRESHOLDS, batch, blank_work(tables, k, n, m))

    fields = batch.multipliers, batch.slopes, batch.curvatures, batch.stiffness
    found = Derivatives._make(_unpacked(field, count) for field in fields)
    tilt, misfit, unreached = _unpacked(batch.faults, count).T
    sure = (misfit < stiffness.STATIONARY**2) & (unreached < _UNREACHED)
    sure &= np.isfinite(np.einsum("cii->c", found.stiffness + found.curvatures) + found.slopes[:, 0])
    return found, sure, tilt, misfit


def taped_jets(W: EnergyModel, frame: Frame, z: Array) -> tuple[Jets, Array]:
    """At rows of the frame's entries, or of those on the diagonal; and which are surely in the domain.

    The value is NaN where any derivative is in doubt.
    """
    (count, n), length, unit = z.shape, float(frame.length), float(frame.unit)
    if n < W.outline.variables and (Tape, n) not in W.prepared:
        W.prepared[Tape, n] = tape_of(W, n, _diagonal, lambda stretches: list(map(abs, stretches)))
    if n < W.outline.variables and any(part.kind == "singular" for part in W.program.parts):
        found = _in_falling_order(W, length * z)
    else:
        found = batch_jets(W, length * z, W.prepared.get((Tape, n)))
    if found is None:
        blank = Jets(np.full(count, np.nan), np.zeros((count, n)), np.zeros((count, n, n)))
        return blank, np.zeros(count, dtype=bool)
    with np.errstate(all="ignore"):
        sure = ~found.rough & np.isfinite(found.values[:, 0] + np.einsum("kii->k", found.hessians))
        inside: Any = (found.values[:, 1:] > found.errors[:, 1:]).all(axis=1) & (not W.program.equations)
        found.gradients[:] *= length / unit
        found.hessians[:] *= length**2 / unit
        values = np.where(sure, found.values[:, 0] / unit, np.nan)
    return Jets(values, found.gradients, found.hessians), inside


def _in_falling_order(W: EnergyModel, stretches: Array) -> Evaluated | None:
    """The tape needs that for the singular values, and an isotropic W cannot tell."""
    n, starts = stretches.shape[1], stretches.shape[1] * np.arange(len(stretches))
    sizes = np.abs(stretches.T)
    ranks = np.array([(sizes[:i] >= sizes[i]).sum(0) + (sizes[i:] > sizes[i]).sum(0) for i in range(n)])
    places, falling = starts + ranks, np.empty(stretches.shape)
    falling.put(places, stretches.T)
    found = batch_jets(W, falling, W.prepared[Tape, n])
    return found and found._replace(
        gradients=found.gradients.take(places).T, hessians=found.hessians.take(n * places + ranks[:, None]).T
    )


def _diagonal(stretches: Sequence[Value]) -> list[Value | int]:
    return [x if i == j else 0 for i, x in enumerate(stretches) for j in range(len(stretches))]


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


def _packed(rows: Array, packs: Array | None = None) -> Array:
    """The last row fills up the last pack."""
    full, left = divmod(len(rows), LANES)
    packs = np.empty((full + bool(left), *rows.shape[1:], LANES)) if packs is None else packs
    lanes = packs.transpose(0, -1, *range(1, rows.ndim))
    lanes[:full] = rows[: full * LANES].reshape(full, LANES, *rows.shape[1:])
    lanes[full:] = rows[(full * LANES + np.arange(LANES)).clip(max=len(rows) - 1)]
    return packs


def _unpacked(packs: Array, count: int) -> Array:
    return np.moveaxis(packs, -1, 1).reshape(-1, *packs.shape[1:-1])[:count]
