"""Newton's method for a local minimum of W − the minorant, in the coordinates of the cells."""

from math import copysign, exp, inf, log

from polyconvex._algebra.floats import Array
from polyconvex._kernels.cells.atoms import best_turn, minors, rotate, torque
from polyconvex._kernels.cells.data import LINEAR, MIXED, SQUARES, VIEWS, Search, Tapes, Terrain
from polyconvex._kernels.cells.jets import differentiate
from polyconvex._kernels.dense import cholesky, copy, dot, fill, forward, largest, solve
from polyconvex._kernels.jit import inner
from polyconvex._kernels.lanes import load, row, rows, spread, total, where

_STEPS = 40
_REACH = 30.0  # in log |ν|
_RUNAWAY = 8.0  # an atom below the minorant that has grown by this factor refutes it well enough
_STIFFNESS = 1e11  # of an edge, which leaves five digits for the directions along it
_CLEARANCE = 1e-10  # from an edge of the domain, so that rounding keeps an atom inside
_FLAT, _SOFTEST = (
    1e-9,
    1e-4,
)  # added to the curvature: for a step, and for a compliance, which must stay finite
_FLATTEST = 1e-13  # a large atom that is flatter would lose its volume when it is rotated
_NOISE = 1e-13
_LEVEL = 1e-11  # a slope at which a stretch is on its way to 0, and close enough
_TIE = 1e-11
_ENTRIES = 0b11110  # among the terms of a planar minorant
EDGES = 16  # the first row of `vectors` that holds an edge: its normal, clearance and force


@inner
def descend(
    tapes: Tapes,
    terrain: Terrain,
    search: Search,
    atom: Array,
    compliance: Array,
    unit: float,
    precision: float,
) -> tuple[float, float, float, float]:
    """Moves the atom downhill. Returns height and energy before and after; a height of ∞ if it fails."""
    gradient, step, trial, ranks = search.vectors[0], search.vectors[1], search.vectors[2], search.vectors[3]
    start, price = search.vectors[4], 0.0
    copy(atom, trial, 3)
    limit = _RUNAWAY * _extent(terrain, atom)
    for edge in range(EDGES, len(search.vectors)):
        search.vectors[edge, 4] = 0.0
    fill(step, 0.0, 3)
    height, energy, outside, share, ranked = inf, inf, inf, 1.0, search.vectors[5]
    before = first = inf
    moved = False  # whether the last trial was taken
    for count in range(_STEPS):
        new_height, new_energy, new_outside, size, edges = survey(tapes, terrain, search, trial, ranks, True)
        if not count:
            before, first = new_height, new_energy
        merit = height + price * outside if height < inf else inf
        moved = new_height + price * new_outside < merit + _NOISE * size
        if moved:
            height, energy, outside, share = new_height, new_energy, new_outside, 1.0
            copy(trial, atom, 3)
            copy(ranks, ranked, 3)
            copy(search.vectors[6], start, 3)
            if height < 0 and _extent(terrain, atom) > limit:
                for i in range(3):
                    fill(compliance[i], 0.0, 3)
                return before, first, height if outside == 0 else inf, energy
            price = max(price, 2 * _newton_step(search, edges, unit + largest(gradient, 3), _FLAT))
            length = largest(step, 3)
            if outside == 0 and (length < precision or abs(dot(gradient, step, 3)) < _LEVEL * size * length):
                break
        elif height == inf or (share := share / 4) < 1e-4:
            break
        farthest = 0.0
        for i in range(terrain.side):
            logarithm = 0.0
            for k in range(3):
                x = start[k] + share * step[k]
                logarithm += terrain.logs[int(ranked[i]), k] * (
                    max(x, 0.0) if k and not terrain.planar else x
                )
            trial[i], farthest = copysign(exp(logarithm), atom[i]), max(abs(logarithm), farthest)
        if not farthest < _REACH:
            break
    if outside > 0:
        return before, first, inf, energy
    if not moved:
        edges = survey(tapes, terrain, search, atom, ranked, True)[4]
    _newton_step(search, edges, unit + largest(gradient, 3), _SOFTEST)
    _record_compliance(terrain, search, ranked, compliance)
    return before, first, height, energy


@inner
def _extent(terrain: Terrain, atom: Array) -> float:
    return largest(atom, 2) * max(abs(atom[2]), 1.0) if terrain.planar else largest(atom, 3)


@inner
def survey(
    tapes: Tapes, terrain: Terrain, search: Search, atom: Array, ranks: Array, turning: bool
) -> tuple[float, float, float, float, int]:
    """The height, the energy, how far the atom is outside, the size of the terms, and the number of edges.

    It leaves the height's gradient and Hessian, the coordinates, and each edge as (normal, clearance).
    If it is `turning`, a planar atom always takes its best rotation.
    """
    gradient, x, keys, hessian = search.vectors[0], search.vectors[6], search.vectors[7], search.squares[0]
    side, m, steps = terrain.side, len(search.minorant), search.steps
    column, u, across = search.squares[4, 0], search.squares[4, 1], search.squares[4, 2]
    slopes = rows(search.squares[4, 3:])
    number = int(atom[0] * atom[1] * atom[2] < 0)
    extent = _extent(terrain, atom)
    least = (
        abs(atom[0] * atom[1] * atom[2]) / extent
        if terrain.planar
        else min(abs(atom[0]), abs(atom[1]), abs(atom[2]))
    )
    if number >= terrain.sheets or (extent > 100 and least < _FLATTEST * extent):
        return inf, inf, inf, 0.0, 0
    minors(terrain, atom, column)
    rows(u)[0] = load(search.minorant, 0, m)
    turning &= terrain.planar
    if turning:
        rotate(terrain, u, best_turn(terrain, u, column).conjugate())
    terms = rows(u)[0] * rows(column)[0]
    size = total(abs(terms)) + 1e-300
    # Of two equal stretches, the one that the minorant pulls harder counts as the larger.
    for i in range(side):
        pull = total(where(terrain.members[i], terms, 0.0))
        keys[i] = -i if terrain.planar else abs(atom[i]) * (1 + _TIE * pull / size)
    fill(x, 0.0, 3)
    for i in range(side):
        rank = 0
        for k in range(side):
            rank += keys[k] > keys[i] or (keys[k] == keys[i] and k < i)
        ranks[i], logarithm = rank, log(abs(atom[i]))
        for k in range(3):
            x[k] += terrain.coordinates[k, rank] * logarithm
    tape = VIEWS * number
    differentiate(tapes, tape, x, steps)
    jet = row(steps, tapes.outputs[tape, 0])
    if not abs(jet[0]) + abs(jet[SQUARES] + jet[SQUARES + 1] + jet[SQUARES + 2]) < inf:
        return inf, inf, inf, 0.0, 0
    for k in range(3):
        slope = spread(0.0)  # of the logarithm of each minor
        for i in range(side):
            slope += where(terrain.members[i], terrain.logs[int(ranks[i]), k], 0.0)
        slopes[k], gradient[k] = slope, jet[LINEAR + k] - total(terms * slope)
        for i in range(k + 1):
            hessian[k, i] = -total(terms * slope * slopes[i])
    _add_hessian(hessian, 1.0, jet)
    if turning:
        rows(across)[0] = where(_ENTRIES, rows(u)[0], 0.0)
        rotate(terrain, across, 1j)
        twist, give = keys, 1 / (abs(torque(terrain, u, column)) + 1e-200)
        for k in range(3):
            twist[k] = total(rows(across)[0] * rows(column)[0] * slopes[k])
            for i in range(k + 1):
                hessian[k, i] -= twist[k] * twist[i] * give

    outside, edges = 0.0, EDGES
    for k in range(1, 0 if terrain.planar else side):
        edge = search.vectors[edges]
        fill(edge, 0.0, 3)
        edge[k], edge[3] = 1.0, x[k]
        edges += 1
    for k in range(1 + m, tapes.widths[tape]):
        guard, edge = row(steps, tapes.outputs[tape, k]), row(search.vectors, edges)
        slope = max(abs(guard[LINEAR]), abs(guard[LINEAR + 1]), abs(guard[LINEAR + 2])) + 1e-300
        for i in range(3):
            edge[i] = guard[LINEAR + i] / slope
        edge[3] = guard[0] / slope - _CLEARANCE
        outside += max(-guard[0] / slope, 0.0)
        if edge[4]:
            _add_hessian(hessian, -edge[4] / slope, guard)
        edges += 1
    return jet[0] - total(terms), jet[0], outside, size + abs(jet[0]), edges


@inner
def _add_hessian(hessian: Array, factor: float, jet: Array) -> None:
    """To the lower triangle."""
    for k in range(3):
        hessian[k, k] += factor * jet[SQUARES + k]
        for i in range(k):
            hessian[k, i] += factor * jet[MIXED + k + i - 1]


@inner
def _newton_step(search: Search, edges: int, size: float, softness: float) -> float:
    """With a stiff spring at each edge that the step would cross. Returns the largest of their forces."""
    gradient, step = search.vectors[0], search.vectors[1]
    hessian, factor, spring = search.squares[0], search.squares[1], _STIFFNESS * size
    for edge in search.vectors[EDGES:edges]:
        edge[4] = size * (edge[3] < 1e-6 and dot(edge, gradient, 3) > 1e-7 * size)
    shift, most, changes = softness * size, 0.0, 0
    for _ in range(40):
        for k in range(3):
            step[k] = -gradient[k]
            for i in range(k + 1):
                factor[k, i] = hessian[k, i] + shift * (i == k)
        for edge in search.vectors[EDGES:edges]:
            for k in range(3 * (edge[4] > 0)):
                step[k] -= spring * edge[3] * edge[k]
                for i in range(k + 1):
                    factor[k, i] += spring * edge[k] * edge[i]
        if not cholesky(factor, 3):
            shift = max(4 * shift, 1e-3 * size)
            continue
        solve(factor, step, 3)
        changed, most = False, 0.0
        for edge in search.vectors[EDGES:edges]:
            force = max(-spring * (edge[3] + dot(edge, step, 3)), 0.0)
            # A step that all but stays on an edge needs no spring, which would only hide its freedom.
            force *= edge[4] > 0 or force > 1e-7 * spring or edge[3] + 2 * _CLEARANCE < 0
            changed |= (force > 0) != (edge[4] > 0)
            edge[4], most = force, max(most, force)
        changes += changed
        if not changed or changes > 5:
            break
    length = largest(step, 3)
    for k in range(3):
        step[k] /= max(length, 1.0)
    return min(most, 1e3 * size)


@inner
def _record_compliance(terrain: Terrain, search: Search, ranks: Array, compliance: Array) -> None:
    """logs·H⁻¹·logsᵀ, in the atom's own order."""
    factor, solved = search.squares[1], search.squares[2]
    for i in range(terrain.side):
        copy(terrain.logs[int(ranks[i])], solved[i], 3)
        forward(factor, solved[i], 3)
        for k in range(i + 1):
            compliance[i, k] = compliance[k, i] = dot(solved[i], solved[k], 3)
