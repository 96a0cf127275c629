"""The best minorant below finitely many atoms, by an interior-point method.

Where many minorants are best, it ends in the middle of them. That leaves a margin away from the measure's
atoms, which makes the check quick. All rotations of a planar atom together give one cone s₀ ≥ |(s₁, s₂)|,
and a row then holds all s₀, all s₁ and all s₂ in turn.
"""

from math import sqrt

from polyconvex._algebra.floats import Array
from polyconvex._kernels.cells.data import Search, Terrain
from polyconvex._kernels.dense import add, cholesky, dot, fill, solve
from polyconvex._kernels.jit import inner
from polyconvex._kernels.lanes import LANES, Lanes, Rows, highest, rows, spread, total

# Products of a weight and its slack. A cone's slack is a difference, and has fewer digits.
_FIRST, _LEAST_FIRST, _LAST, _LAST_IN_CONES = 1e-3, 1e-8, 1e-13, 1e-12
_ITERATIONS = 60
ROWS = 8  # of `search.rows`, before one for each minor
ATOMS = 64
_BLOCKS = ATOMS // LANES


@inner
def solve_master(
    terrain: Terrain,
    search: Search,
    target: Array,
    stiffness: Array,
    unit: float,
    distance: float,
    change: Array,
    dust: Array,
) -> None:
    """change ← the Δ with the largest ⟨target, Δ⟩ − ½ΔᵀMΔ for which minorant + unit·Δ is below the atoms.

    The weights and turns of the atoms are the multipliers. Weights are left at 0 where the slack is larger,
    and `dust` ← the minors that they had. It starts from the present weights, and the nearer to the
    boundary the less the `distance` that they have to go.
    """
    m, work, planar, n = len(target), search.rows, terrain.planar, search.rows.shape[1] // LANES
    w, s, heights, dw, ds = rows(work[0]), rows(work[1]), rows(work[2]), rows(work[4]), rows(work[5])
    z, pull, minors, normal, step = (
        rows(work[6]),
        rows(work[7]),
        work[ROWS:],
        search.squares[0],
        search.vectors[0],
    )
    _set_up(terrain, search, unit, heights, rows(work[3]), minors)
    for k in range(n):
        s[k] = heights[k]
    first = min(max(distance * distance / 10, _LEAST_FIRST), _FIRST)
    for k in range(_BLOCKS):
        a, b = _BLOCKS + k, 2 * _BLOCKS + k
        width = sqrt(s[a] * s[a] + s[b] * s[b]) if planar else spread(0.0)
        load = rows(search.weights)[k] * rows(work[3])[k] + 1e-300
        s[k] = width + min(max(abs(s[k] - width), sqrt(first)), first / load)
    _invert(s, planar, z)
    for k in range(n):
        w[k] = first * z[k]
    fill(change, 0.0, m)
    centring, left, last = 0.3, 1.0, _LAST_IN_CONES if planar else _LAST
    for _ in range(_ITERATIONS):
        mean = _dot(w, s, n) / ATOMS
        if mean < 2 * last and left < 1e-11:
            break
        goal = max(centring * mean, last)
        _invert(s, planar, z)
        for k in range(n):
            ds[k] = heights[k] - s[k]
        for j in range(m):
            add(ds, -change[j], rows(minors[j]), n)
        _respond(w, z, ds, planar, pull)
        for k in range(n):
            pull[k] = goal * z[k] - pull[k]
        for j in range(m):
            minor = rows(minors[j])
            step[j] = target[j] - dot(stiffness[j], change, m) - goal * change[j] - _dot(minor, pull, n)
            _respond(w, z, minor, planar, dw)
            for i in range(j + 1):
                normal[j, i] = _dot(dw, rows(minors[i]), n) + stiffness[j, i]
            normal[j, j] = normal[j, j] * (1 + 1e-14) + goal
            step[j] *= terrain.used[j]
        if not cholesky(normal, m):
            break
        solve(normal, step, m)
        for j in range(m):
            add(ds, -step[j], rows(minors[j]), n)
        _respond(w, z, ds, planar, dw)
        for k in range(n):
            dw[k] = goal * z[k] - w[k] - dw[k]
        length = min(1.0, 0.99 / max(_shrinkage(w, dw, planar), _shrinkage(s, ds, planar), 1e-9))
        add(w, length, dw, n)
        add(s, length, ds, n)
        add(change, length, step, m)
        centring, left = min(max((1 - length) ** 2, 0.03), 0.5), left * (1 - length)
    _read_weights(planar, work[0], work[1], work[3], search)
    for j in range(m):
        dust[j] = _dot(w, rows(minors[j]), n)


@inner
def _set_up(terrain: Terrain, search: Search, unit: float, heights: Rows, sizes: Rows, minors: Array) -> None:
    """The slacks of the present minorant and their slopes, scaled to size one for each atom."""
    m, table, n = len(search.minorant), rows(search.table), minors.shape[1] // LANES
    for k in range(n):
        heights[k] = spread(0.0)
    for k in range(_BLOCKS):
        energy = table[m * _BLOCKS + k]
        sizes[k] = abs(energy) / unit
        for j in range(m):
            sizes[k] = max(sizes[k], abs(table[j * _BLOCKS + k]) * terrain.used[j])
        heights[k] = (energy - discount(energy, unit)) / (unit * sizes[k])
        for j in range(m):
            scale, minor, own = terrain.used[j] / sizes[k], rows(minors[j]), j * _BLOCKS + k
            if terrain.planar and 1 <= j <= 4:
                minor[_BLOCKS + k] = scale * table[own]
                minor[2 * _BLOCKS + k] = scale * (
                    table[own - 2 * _BLOCKS] if j > 2 else -table[own + 2 * _BLOCKS]
                )
            else:
                minor[k] = scale * table[own]
    for j in range(m):
        add(heights, -search.minorant[j] / unit, rows(minors[j]), n)


@inner
def _read_weights(planar: bool, w: Array, s: Array, sizes: Array, search: Search) -> None:
    for k in range(ATOMS):
        a, b = ATOMS + k, 2 * ATOMS + k
        width = sqrt(s[a] * s[a] + s[b] * s[b]) if planar else 0.0
        search.weights[k] = w[k] / sizes[k] if w[k] > s[k] - width else 0.0
        if planar:
            length = sqrt(w[a] * w[a] + w[b] * w[b])
            length = w[k] if w[k] - length > s[k] + width or length == 0 else length
            search.turns[k] = complex(w[a] / length, w[b] / length)
        for i in range(k, len(w) * (search.weights[k] > 0), ATOMS):
            w[i] = 0.0


@inner
def discount(energy: Lanes, unit: float) -> Lanes:
    """Far atoms count as a little lower. A minorant that touches W at infinity then keeps a margin there."""
    return 1e-6 * max(energy - 1e4 * unit, 0.0)


@inner
def _dot(x: Rows, y: Rows, n: int) -> float:
    even = odd = spread(0.0)
    for k in range(n // 2):
        even, odd = even + x[2 * k] * y[2 * k], odd + x[2 * k + 1] * y[2 * k + 1]
    return total(even + odd)


@inner
def _lorentz(x: Rows, y: Rows, k: int) -> Lanes:
    return x[k] * y[k] - x[_BLOCKS + k] * y[_BLOCKS + k] - x[2 * _BLOCKS + k] * y[2 * _BLOCKS + k]


@inner
def _invert(s: Rows, planar: bool, z: Rows) -> None:
    for k in range(_BLOCKS):
        if planar:
            scale, a, b = 1 / _lorentz(s, s, k), _BLOCKS + k, 2 * _BLOCKS + k
            z[k], z[a], z[b] = scale * s[k], -scale * s[a], -scale * s[b]
        else:
            z[k] = 1 / s[k]


@inner
def _respond(w: Rows, z: Rows, ds: Rows, planar: bool, out: Rows) -> None:
    """What the weights lose if the slacks gain ds: w·ds/s, which in a cone is Jordan's triple product."""
    for k in range(_BLOCKS):
        if planar:
            a, b, both = _BLOCKS + k, 2 * _BLOCKS + k, _lorentz(w, z, k)
            along_z = z[k] * ds[k] + z[a] * ds[a] + z[b] * ds[b]
            along_w = w[k] * ds[k] + w[a] * ds[a] + w[b] * ds[b]
            out[k] = w[k] * along_z + z[k] * along_w - both * ds[k]
            out[a] = w[a] * along_z + z[a] * along_w + both * ds[a]
            out[b] = w[b] * along_z + z[b] * along_w + both * ds[b]
        else:
            out[k] = w[k] * z[k] * ds[k]


@inner
def _shrinkage(x: Rows, dx: Rows, planar: bool) -> float:
    """One over the length of the step that reaches the boundary."""
    worst = spread(0.0)
    for k in range(_BLOCKS):
        if planar:
            scale = 1 / _lorentz(x, x, k)
            mean, product = scale * _lorentz(x, dx, k), scale * _lorentz(dx, dx, k)
            worst = max(worst, sqrt(max(mean * mean - product, 0.0)) - mean)
        else:
            worst = max(worst, -dx[k] / x[k])
    return highest(worst)
