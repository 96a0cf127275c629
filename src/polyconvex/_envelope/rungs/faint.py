"""The last rung: points whose stress is so faint that a closed bracket does not fix it.

A bracket is closed against the energy's scale, and fixes the stress only to the root of its width. At small
strains, or beside a large bulk modulus, that says nothing. The optimality conditions are linear in the
stress, though, so Newton's method resolves what the bounds cannot.
"""

from itertools import product

import numpy as np

from polyconvex._algebra.floats import Array, row_maxima
from polyconvex._algebra.polynomials import Shape
from polyconvex._energy.frame import Frame
from polyconvex._energy.problem_values import minor_values
from polyconvex._envelope.brackets import Brackets
from polyconvex._envelope.charts import Chart, IsotropicChart
from polyconvex._envelope.climb import Climb
from polyconvex._envelope.covers import Cover
from polyconvex._envelope.plan import Failure
from polyconvex._envelope.rungs.conic import FINE, PointSolver, offer_candidate
from polyconvex._measures.landscape import Landscape
from polyconvex._measures.newton import Candidate, polish
from polyconvex._tolerances import FAINT_STRESS, NO_STRESS, STRESS_DOUBT

_NEAR_LEVEL = 0.1  # of the softest modulus: no faint minorant reaches a place that much higher
_SAME_WELL = 1e-3
STEADY = 1e-6  # a round that changes the answer by less is the last
ROUNDS = 4


def is_unresolved(brackets: Brackets, frame: Frame, chart: Chart) -> Array:
    """Whether the bracket is closed, but the minorant does not confirm the measure's stress.

    It does so if it has that stress itself and is nearly as high: then no well lies far below it.
    """
    unit, unresolved = float(frame.unit), np.zeros(len(chart), dtype=bool)
    doubted = np.flatnonzero(brackets.doubt[chart.indices])
    stress = row_maxima(np.abs(brackets.stress[chart.indices[doubted]])) * (float(frame.length) / unit)
    chosen = (stress < FAINT_STRESS) & brackets.closed(chart.indices[doubted])
    faint = doubted[chosen]
    if not len(faint):
        return unresolved
    indices, stress = chart.indices[faint], stress[chosen]
    # Where relaxation has released the stress, what is left counts against the soft part of what there was.
    released = np.sqrt((brackets.energy[indices] - brackets.value[indices]).clip(0) / unit)
    size = np.maximum(stress, frame.softness * released)
    doubt = np.maximum(brackets.doubt[indices], (brackets.upper[indices] - brackets.lower[indices]) / unit)
    settled = (stress < NO_STRESS) & (brackets.doubt[indices] < np.inf)
    unresolved[faint] = (size < FAINT_STRESS) & (doubt > STRESS_DOUBT * size) & ~settled
    return unresolved


def attempt(climb: Climb, chart: Chart) -> None:
    brackets, plan = climb.brackets, climb.plan
    for point in chart[is_unresolved(brackets, climb.frame, chart)].one_by_one():
        # The kernels settle for a wider bracket than a conic solver reaches.
        if climb.compiled and not climb.cover.needs_contacts and not brackets.closed(point.indices, FINE)[0]:
            for stage in climb.stages[:1]:
                if not isinstance(relaxation := plan.relaxation(stage, climb.zoom), Failure):
                    PointSolver(climb, point, relaxation).solve(plan.route(stage, relaxation, "conic"))
        _resolve_point(brackets, climb.cover, point)


def _resolve_point(brackets: Brackets, cover: Cover, chart: Chart) -> None:
    """Newton's method on the best measure, with weightless atoms in the other wells."""
    frame, landscape, index = cover.frame, cover.landscape, int(chart.indices[0])
    target = minor_values(cover.problem)(chart.coordinates[0])
    weights, entries = brackets.measure_at(index)
    coordinates = chart.seen(frame.inward(entries))
    atoms, multipliers, best = cover.atoms_at(coordinates, weights), np.zeros(len(target)), None
    for _ in range(ROUNDS):
        if not len(atoms):
            break
        energies, minors = landscape.columns(atoms[atoms.weights.argmax(0, keepdims=True)])
        places = rivals(frame, cover.shape, chart, landscape, minors[:, 1 : 1 + chart.coordinates.shape[1]])[
            0
        ]
        others = cover.atoms_at(places, np.zeros(len(places)))
        pool = (atoms + others[is_near_level(frame, landscape.columns(others)[0], energies)]).merged(
            _SAME_WELL
        )
        candidate = Candidate(*polish(landscape, pool, multipliers, target, frame.softness))
        upper = offer_candidate(brackets, frame, chart, landscape, candidate)
        if not candidate.stationary or (best and upper >= best[0] - STEADY * abs(best[0])):
            break
        best, atoms, multipliers = (upper, candidate), candidate.atoms, candidate.multipliers
    if best:
        single = np.array([len(best[1].atoms) == 1])
        brackets.refine_stress(frame, chart, best[1].multipliers[None], single, best[0])


def rivals(frame: Frame, shape: Shape, chart: Chart, landscape: Landscape, atoms: Array) -> Array:
    """For each point's heaviest atom, places that may take weight from it: (points, places, coordinates)."""
    wells = landscape.columns(landscape.wells)[1][:, 1 : 1 + atoms.shape[1]]
    return np.hstack([_mirror_images(frame, shape, chart, atoms), np.tile(wells, (len(atoms), 1, 1))])


def is_near_level(frame: Frame, energies: Array, level: Array) -> Array:
    return energies < level + _NEAR_LEVEL * frame.softness


def _mirror_images(frame: Frame, shape: Shape, chart: Chart, atoms: Array) -> Array:
    """The atoms reflected in the principal planes of W's stress."""
    signs = np.array(list(product((1, -1), repeat=min(shape[1], 3))))[1:]
    if isinstance(chart, IsotropicChart):
        return atoms[:, None] * signs
    matrices = frame.outward(atoms).reshape(-1, *shape)
    stress = matrices.mT @ np.nan_to_num(frame.jets(chart.points)[1]).reshape(matrices.shape)
    axes = np.linalg.eigh(stress + stress.mT)[1][:, None]
    signs = np.pad(signs, ((0, 0), (0, shape[1] - signs.shape[1])), constant_values=1)
    images = matrices[:, None] @ (axes * signs[:, None]) @ axes.mT
    return frame.inward(images.reshape(len(atoms), len(signs), -1))
