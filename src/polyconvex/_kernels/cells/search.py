"""A search for the best minorant and measure at one point, from those of the last. It proves nothing.

Each round moves the atoms into the wells of W − the minorant, and then finds the best minorant below all
atoms so far. The wells' compliance enters as a quadratic term, which makes this Newton's method near the end.
"""

from math import cos, exp, inf, sin, sqrt

from polyconvex._algebra.floats import Array
from polyconvex._kernels.cells.atoms import best_turn, minors, motions, rotate, torque
from polyconvex._kernels.cells.data import Search, Tapes, Terrain, Wells
from polyconvex._kernels.cells.descent import descend, survey
from polyconvex._kernels.cells.master import discount, solve_master
from polyconvex._kernels.cells.thinning import thin
from polyconvex._kernels.dense import add, cholesky, copy, dot, fill, largest, solve
from polyconvex._kernels.jit import inner, kernel
from polyconvex._kernels.lanes import LANES, Lanes, highest, rows, spread, where
from polyconvex._kernels.references import reference

_ROUNDS = 40
_CALM = 3  # rounds without a deep well, after which the minors will match no better
_SAME_WELL, _SAME_ATOM, _FAR_MOVE = 1e-5, 1e-3, 0.1
_MISMATCH = 3e-8  # of the minors, and so of the stress
_DUST = 1e-6  # the same, left on atoms beside the wells. No further round takes that away
STALLED = 1e-5  # the same, for a search that has failed
_PLACED, _SIGHTED = 1e-8, 3e-6  # the last step into a well: with weight, and where only its depth counts
_LEVEL = 1e-5  # the curvature of a valley in which all places are as good
_NEAR = 0.03  # a relative slack below which an atom may soon matter
_CLOSE, _NO_SLACK = 0.2, 1e-9  # the same for a sample, which then keeps the minorant away
_IMAGE = 1e-5  # the same for a well's image, below the minorant
_STILL = 3e-3  # after a smaller change of the minorant, the same samples are close
_AT_ONCE = 6  # samples that join the atoms in one pass
_TRAIL = 4  # atoms near one well
_PASSES = 10
_ROUND_OFF = 1e-15
_MIXED = 1 - 1e-9  # a shorter turn takes two rotations
_RAY, POINT = 0, 1  # places among the atoms
DISTANT = 2.0**40  # a dilation that carries volume at next to no cost in the other minors


@kernel
def sweep(tapes: Tapes, terrain: Terrain, search: Search, tasks: Array, memories: Array) -> int:
    """Each task is a point, the size of W there, and the depth that a well may keep below the minorant.

    The first starts from the atoms in `wells`, and each leaves a memory. Returns how many have converged,
    and so stops after one that has not.
    """
    return _sweep(reference(tapes), reference(terrain), reference(search), tasks, memories)


@inner
def _sweep(tapes: Tapes, terrain: Terrain, search: Search, tasks: Array, memories: Array) -> int:
    for k in range(len(tasks)):
        point, unit, accuracy = tasks[k], tasks[k, 3], tasks[k, 4]
        depth, mismatch = _settle(tapes, terrain, search, point, unit, accuracy)
        search.outcome[0], search.outcome[1] = depth, mismatch
        _match_minors(terrain, search, point, unit, search.measure)
        copy(search.memory, memories[k], len(search.memory))
        if not (depth < accuracy and mismatch < STALLED):
            return k
    return len(tasks)


@inner
def _settle(
    tapes: Tapes, terrain: Terrain, search: Search, point: Array, unit: float, accuracy: float
) -> tuple[float, float]:
    m, wells, stiffness = len(search.minorant), search.wells, search.squares[3]
    target, residual = search.vectors[8], search.vectors[9]
    change, before, dust = search.vectors[10], search.vectors[11], search.vectors[14]
    fill(dust, 0.0, m)
    minors(terrain, point, target)
    _surround(tapes, terrain, search, point)
    depth, mismatch, calm = inf, inf, 0
    for turn in range(_ROUNDS):
        depth = _move_into_wells(tapes, terrain, search, unit, accuracy)
        _linearise(terrain, search, wells, target, unit, True, residual, stiffness)
        residual[m - 1] -= terrain.ray * search.weights[_RAY]
        if search.weights[POINT] != 1 and largest(dust, m) < _DUST * largest(target, m):
            add(residual, -1.0, dust, m)
        mismatch = largest(residual, m) / largest(target, m)
        calm = (calm + 1) * (turn > 0 and depth < accuracy)
        if (calm and mismatch < _MISMATCH) or calm == _CALM or turn == _ROUNDS - 1:
            break
        copy(search.minorant, before, m)
        for _ in range(_PASSES):
            copy(before, search.minorant, m)
            distance = mismatch if turn else 1.0
            solve_master(terrain, search, target[:m], stiffness, unit, distance, change, dust)
            add(search.minorant, unit, change, m)
            if not largest(change, m) < inf:
                return inf, inf
            if search.minorant[m - 1] * terrain.ray > 0:
                search.minorant[m - 1] = 0.0
            _measure_slacks(terrain, search)
            moved = not turn or largest(change, m) > _STILL
            if not (moved and _admit_samples(terrain, search)) | _admit_images(terrain, search):
                break
        thin(terrain, search)
        _choose_seeds(terrain, search)
    if (
        search.weights[POINT] != 1
        and wells.weights[0] > 1 - _MISMATCH
        and _distance(wells.atoms[0], point) < _SAME_WELL
    ):
        search.weights[POINT], search.weights[_RAY] = 1, 0
        depth = _move_into_wells(tapes, terrain, search, unit, accuracy)
    return depth, mismatch


@inner
def _match_minors(terrain: Terrain, search: Search, point: Array, unit: float, measure: Wells) -> None:
    """The heavy wells, moved and reweighted until they have the point's minors to round-off, if they can."""
    m, target, force, normal = len(search.minorant), search.vectors[8], search.vectors[9], search.squares[3]
    moves, pulls = search.squares[4], search.vectors[11]
    _heavy_wells(terrain, search, measure)
    minors(terrain, point, target)
    for _ in range(_PASSES):
        _linearise(terrain, search, measure, target, unit, False, force, normal)
        if largest(force, m) < _ROUND_OFF * largest(target, m):
            break
        for k in range(measure.size[0]):
            _turned_motions(terrain, search, measure, k, False)
            for j in range(m):
                for row in (3, 4):
                    add(normal[j], measure.weights[k] * moves[row, j] / largest(moves[4], m), moves[row], m)
        for j in range(m):
            normal[j, j] = normal[j, j] * (1 + 1e-12) + 1 - terrain.used[j]
        if not cholesky(normal, m):
            return
        solve(normal, force, m)
        for k in range(measure.size[0]):
            _turned_motions(terrain, search, measure, k, False)
            for i in range(5):
                pulls[i] = dot(moves[i], force, m) * (unit if i < 3 else 1 / largest(moves[4], m))
            measure.turns[k] *= complex(cos(pulls[3]), sin(pulls[3]))
            measure.weights[k] *= 1 + pulls[4]
            for i in range(terrain.side):
                measure.atoms[k, i] *= exp(dot(measure.compliances[k, i], pulls, terrain.side))
    if terrain.hollow:
        volume, atoms = target[m - 1], measure.atoms
        for k in range(measure.size[0]):
            volume -= measure.weights[k] * atoms[k, 0] * atoms[k, 1] * atoms[k, 2]
        if abs(volume) > 100 * _ROUND_OFF * largest(target, m):
            _add_distant(terrain, measure, measure.size[0], volume)
            measure.size[0] += 1


@inner
def _heavy_wells(terrain: Terrain, search: Search, measure: Wells) -> None:
    """Each with a true rotation. A distant atom takes the place of the ray."""
    wells, count = search.wells, 0
    for k in range(wells.size[0]):
        length = abs(wells.turns[k])
        turn, copies = wells.turns[k] / length if length > 1e-200 else 1 + 0j, 1 + (length < _MIXED)
        for side in range(copies * (wells.weights[k] > 0)):
            copy(wells.atoms[k], measure.atoms[count], 3)
            apart = complex(length, (2 * side - 1) * sqrt(1 - length**2)) if copies == 2 else 1 + 0j
            measure.weights[count], measure.turns[count] = wells.weights[k] / copies, turn * apart
            for i in range(3):
                copy(wells.compliances[k, i], measure.compliances[count, i], 3)
            count += 1
    if terrain.ray and search.weights[_RAY] > 0:
        _add_distant(terrain, measure, count, terrain.ray * search.weights[_RAY])
        count += 1
    measure.size[0] = count


@inner
def _add_distant(terrain: Terrain, measure: Wells, k: int, volume: float) -> None:
    side = 2 if terrain.planar else terrain.side
    for i in range(3):
        measure.atoms[k, i] = DISTANT if i < side else 1.0
        fill(measure.compliances[k, i], 0.0, 3)
    measure.atoms[k, terrain.side - 1] *= 1 if volume > 0 else -1
    measure.weights[k], measure.turns[k] = abs(volume) / DISTANT**side, 1


@inner
def _turned_motions(terrain: Terrain, search: Search, wells: Wells, k: int, turning: bool) -> None:
    """A well's `motions`, in `squares[4]`. If it is `turning`, its rotation follows the best one."""
    moves, u = search.squares[4], search.minorant
    motions(terrain, wells.atoms[k], moves)
    whole = torque(terrain, u, moves[4])
    for i in range(3 * (turning and abs(whole) > 1e-100)):
        add(moves[i], (torque(terrain, u, moves[i]) / whole).imag, moves[3], len(u))
    for i in range(5):
        rotate(terrain, moves[i], wells.turns[k])


@inner
def _linearise(
    terrain: Terrain,
    search: Search,
    wells: Wells,
    target: Array,
    unit: float,
    turning: bool,
    residual: Array,
    slope: Array,
) -> None:
    """What the wells lack of the target's minors, and how their mean minors follow the multipliers."""
    m, moves = len(terrain.used), search.squares[4]
    for j in range(m):
        residual[j] = target[j] * terrain.used[j]
        fill(slope[j], 0.0, m)
    for k in range(wells.size[0]):
        if not wells.weights[k] > 0:
            continue
        _turned_motions(terrain, search, wells, k, turning)
        add(residual, -wells.weights[k], moves[4], m)
        for a in range(terrain.side):
            fill(moves[5], 0.0, m)
            for b in range(terrain.side):
                add(moves[5], unit * wells.weights[k] * wells.compliances[k, a, b], moves[b], m)
            for j in range(m):
                add(slope[j], moves[a, j], moves[5], m)


@inner
def _surround(tapes: Tapes, terrain: Terrain, search: Search, point: Array) -> None:
    """The point and its stencil become atoms. One outside the domain becomes the condition 0 ≤ 1."""
    m, column = len(search.minorant), search.vectors[12]
    for k in range(len(terrain.stencil)):
        atom = search.atoms[POINT + k]
        for i in range(3):
            atom[i] = point[i] * terrain.stencil[k, i]
        _, energy, outside, _, _ = survey(tapes, terrain, search, atom, search.vectors[3], False)
        minors(terrain, atom, column)
        inside = outside == 0 and abs(energy) < 1e100
        for j in range(m):
            search.table[j, POINT + k] = column[j] * inside
        search.table[m, POINT + k] = energy if inside else 1.0


@inner
def _touch(tapes: Tapes, terrain: Terrain, search: Search, unit: float) -> bool:
    """Makes the minorant tangent to W at the point, and the point the first well, if multipliers allow."""
    atom, gradient, ranks = search.atoms[POINT], search.vectors[0], search.vectors[3]
    u, column, misfits = search.minorant, search.vectors[12], search.vectors[11]
    height, _, outside, _, _ = survey(tapes, terrain, search, atom, ranks, False)
    if outside > 0 or terrain.used[1] == 0:
        return False
    minors(terrain, atom, column)
    for i in range(terrain.side):
        misfits[i], logs = 0.0, terrain.logs[int(ranks[i])]
        for k in range(3):
            misfits[i] += gradient[k] * terrain.coordinates[k, int(ranks[i])]
        for j in range(terrain.side):
            search.wells.compliances[0, i, j] = dot(logs, terrain.logs[int(ranks[j])], 3) / unit
    if terrain.planar:  # shares of the four entries that give these three slopes, and no torque
        skew = -(torque(terrain, u, column).imag + atom[2] * (misfits[0] - misfits[1])) / (
            atom[2] + 1 / atom[2]
        )
        misfits[2], misfits[3] = (misfits[2] - skew) / 2, (misfits[2] + skew) / 2
        misfits[0], misfits[1] = misfits[0] - misfits[2], misfits[1] - misfits[3]
    u[0] += height
    for i in range(terrain.side + terrain.planar):  # the entries' multipliers alone can give any slope
        u[1 + i] += misfits[i] / column[1 + i]
        u[0] -= misfits[i]
    copy(atom, search.wells.atoms[0], 3)
    search.wells.turns[0] = 1
    return True


@inner
def _move_into_wells(tapes: Tapes, terrain: Terrain, search: Search, unit: float, accuracy: float) -> float:
    """Seeds that reach one well join their weights. Returns the greatest depth below the minorant.

    While the point itself has all the weight it stays, and only a copy of it looks for a lower place.
    A seed stays too if moving far would gain next to nothing: it may stand for a limit at infinity, or for
    one place in a level valley.
    """
    wells, depth, own, start, count = search.wells, 0.0, search.vectors[12], search.vectors[13], 0
    fill(search.tracked, 0.0, len(search.tracked))
    fill(search.weights[POINT + 1 :], 0.0, len(search.weights) - POINT - 1)
    if search.weights[POINT] == 1 and _touch(tapes, terrain, search, unit):
        count, last = 1, wells.size[0]
        copy(wells.atoms[0], wells.atoms[last], 3)
        fill(wells.weights, 0.0, last + 1)
        wells.weights[0], wells.size[0] = 1.0, last + 1
    _measure_slacks(terrain, search)
    for seed in range(count, wells.size[0]):
        atom, weight, turn = wells.atoms[count], wells.weights[seed], wells.turns[seed]
        copy(wells.atoms[seed], start, 3)
        copy(start, atom, 3)
        precision = _PLACED if weight > 0 else _SIGHTED
        before, first, height, energy = descend(
            tapes, terrain, search, atom, wells.compliances[count], unit, precision
        )
        if not abs(height) < inf:
            continue
        # Lowering the minorant by a share takes more off it where it is large.
        depth = max(depth, -height / max(abs(energy) / (4 * unit), 1.0))
        gain, move = before - discount(first, unit) - height + discount(energy, unit), _distance(start, atom)
        if (
            weight > 0
            and weight * gain < accuracy / 8
            and (move > _FAR_MOVE or (move > _SAME_WELL and gain < _LEVEL * unit * move**2))
        ):
            _track(terrain, search, atom, energy, 0.0)
            copy(start, atom, 3)
            energy = first
            for i in range(3 * (move > _FAR_MOVE)):
                fill(wells.compliances[count, i], 0.0, 3)
        minors(terrain, start, own)
        turn *= best_turn(terrain, search.minorant, own).conjugate()
        minors(terrain, atom, own)
        turn *= best_turn(terrain, search.minorant, own)
        twin = 0
        while twin < count and _distance(wells.atoms[twin], atom) > _SAME_WELL:
            twin += 1
        if twin < count:
            wells.weights[twin] += weight
            wells.turns[twin] += (turn - wells.turns[twin]) * (weight / (wells.weights[twin] + 1e-300))
            continue
        wells.weights[count], wells.turns[count] = weight, turn
        _track(terrain, search, atom, energy, weight)
        count += 1
    wells.size[0] = count
    return depth


@inner
def _track(terrain: Terrain, search: Search, atom: Array, energy: float, weight: float) -> None:
    column = search.vectors[12]
    minors(terrain, atom, column)
    column[len(terrain.used)] = energy
    place = _admit(terrain, search, atom, column)
    search.tracked[place], search.weights[place] = 1.0, weight


@inner
def _distance(a: Array, b: Array) -> float:
    total = 0.0
    for i in range(3):
        total = max(total, abs(a[i] - b[i]) / (abs(a[i]) + 1e-2))
    return total


@inner
def _first_lane(bits: int) -> int:
    lane = 0
    while lane < LANES - 1 and not bits >> lane & 1:
        lane += 1
    return lane


@inner
def _slacks(terrain: Terrain, table: Array, minorant: Array, k: int) -> tuple[Lanes, Lanes]:
    """How far the atoms of a block lie above the minorant, and the size of the terms."""
    m, blocks, entries = len(minorant), table.shape[1] // LANES, rows(table)
    slack = entries[m * blocks + k]
    size = abs(slack) + 1e-300
    for j in range(m):
        term = minorant[j] * entries[j * blocks + k]
        slack, size = slack - term, size + abs(term)
    if terrain.planar:
        along = across = spread(0.0)
        for j in (1, 2):
            x, y = entries[j * blocks + k], entries[(j + 2) * blocks + k]
            along += minorant[j] * x + minorant[j + 2] * y
            across += minorant[j + 2] * x - minorant[j] * y
        length = sqrt(along * along + across * across)
        slack, size = slack + along - length, size + length
    return slack, size


@inner
def _measure_slacks(terrain: Terrain, search: Search) -> None:
    """The table's last row ← each atom's slack, as a share of the terms."""
    for k in range(len(search.atoms) // LANES):
        slack, size = _slacks(terrain, search.table, search.minorant, k)
        rows(search.table[-1])[k] = slack / size


@inner
def _admit(terrain: Terrain, search: Search, atom: Array, column: Array) -> int:
    """In the place of an atom beside it, or else of the one that lies farthest above the minorant.

    A moving well leaves a trail of low atoms. Once that is long, it gives up its own, or it would push out
    all the atoms that keep the minorant from other wells.
    """
    first, atoms, slacks = POINT + len(terrain.stencil), search.atoms, search.table[-1]
    place = top = trailing = -1
    trail, near, most = 0, 2 * _FAR_MOVE * (abs(atom[0]) + 1e-2), -inf
    for block in range(first // LANES, len(atoms) // LANES):
        free = (rows(search.tracked)[block] == 0) & -1 << max(first - LANES * block, 0)
        shares = where(free, rows(slacks)[block], -inf)
        if shares > most:
            most = highest(shares)
            top = LANES * block + _first_lane(shares == most)
        beside = free & (abs(rows(search.table[1])[block] - atom[0]) < near)
        while beside:
            k, beside = LANES * block + _first_lane(beside), beside & beside - 1
            distance = _distance(atoms[k], atom)
            place = k if distance < _SAME_ATOM else place
            if distance < _FAR_MOVE:
                trail, trailing = trail + 1, k if trailing < 0 or slacks[k] > slacks[trailing] else trailing
    if place < 0:
        place = trailing if trail >= _TRAIL else max(top, first)
        search.weights[place] = 0.0
    copy(atom, atoms[place], 3)
    for j in range(len(search.minorant) + 1):
        search.table[j, place] = column[j]
    slack, size = _slacks(terrain, search.table, search.minorant, place // LANES)
    rows(slacks)[place // LANES] = slack / size
    return place


@inner
def _admit_samples(terrain: Terrain, search: Search) -> bool:
    """Takes in the lowest sample of each of a few runs, if it is close. Returns whether any was below."""
    table, column, found = terrain.table, search.vectors[12], False
    blocks = table.shape[1] // LANES
    for run in range(_AT_ONCE):
        lowest, chosen = _CLOSE, -1
        for block in range(run * blocks // _AT_ONCE, (run + 1) * blocks // _AT_ONCE):
            slack, size = _slacks(terrain, table, search.minorant, block)
            if slack < lowest * size:
                shares = slack / size
                lowest = -highest(-shares)
                chosen = LANES * block + _first_lane(shares <= lowest)
        if chosen >= 0:
            for j in range(len(table)):
                column[j] = table[j, chosen]
            _admit(terrain, search, terrain.samples[chosen], column)
            found |= lowest < -_NO_SLACK
    return found


@inner
def _admit_images(terrain: Terrain, search: Search) -> bool:
    """Takes in the lowest image of each heavy well, if it is below. W is the same there."""
    m, count, found = len(search.minorant), len(terrain.orders), False
    seen, rises, column, atom = search.rows[:m], search.rows[m], search.vectors[12], search.vectors[13]
    for j in range(m):
        for image in range(count):
            source = terrain.images[j, image]
            seen[j, image] = search.minorant[abs(source) - 1] * (1 if source > 0 else -1)
    for k in range(len(search.atoms) * (count > 0)):
        if not search.tracked[k]:
            continue
        size, chosen = abs(search.table[m, k]), 0
        for block in range(0, count, LANES):
            rows(rises)[block // LANES] = spread(-search.table[m, k])
        for j in range(m):
            size += abs(search.minorant[j] * search.table[j, k])
            add(rows(rises), search.table[j, k], rows(seen[j]), (count + LANES - 1) // LANES)
        for image in range(count):
            chosen = image if rises[image] > rises[chosen] else chosen
        if rises[chosen] > max(rises[0], 0.0) + _IMAGE * size:
            for i in range(3):
                atom[i] = terrain.signs[chosen, i] * search.atoms[k, terrain.orders[chosen, i]]
            minors(terrain, atom, column)
            column[m], found = search.table[m, k], True
            _admit(terrain, search, atom, column)
    return found


@inner
def _choose_seeds(terrain: Terrain, search: Search) -> None:
    """The atoms with weight, and the wells without that are still near the minorant."""
    wells, count, weights = search.wells, 0, search.weights
    others = largest(weights[POINT + 1 :], len(weights) - POINT - 1) + abs(terrain.ray) * weights[_RAY]
    weights[POINT] = min(weights[POINT], 1 - _ROUND_OFF) if others else 1.0
    for heavy in (True, False):
        for k in range(POINT, len(search.atoms)):
            near = search.tracked[k] > 0 and search.table[-1, k] < _NEAR
            if count < len(wells.weights) - 3 and (weights[k] > 0) == heavy and (heavy or near):
                copy(search.atoms[k], wells.atoms[count], 3)
                wells.weights[count], wells.turns[count] = (
                    weights[k],
                    search.turns[k] if terrain.planar else 1 + 0j,
                )
                count += 1
    wells.size[0] = count
