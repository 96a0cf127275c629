"""The best minorant below finitely many atoms, by an interior-point method.

Where many minorants are best, it ends in the middle of them. That leaves a margin away from the measure's
atoms, which makes the check quick. All rotations of a planar atom together give one cone s₀ ≥ |(s₁, s₂)|,
and a row then holds all s₀, all s₁ and all s₂ in turn.
"""

from math import hypot, sqrt

from polyconvex._algebra.floats import Array
from polyconvex._kernels.cells.data import Search, Terrain
from polyconvex._kernels.dense import add, cholesky, dot, fill, solve
from polyconvex._kernels.jit import inner

# Products of a weight and its slack. A cone's slack is a difference, and has fewer digits.
_FIRST, _LAST, _LAST_IN_CONES = 1e-3, 1e-13, 1e-12
_ITERATIONS = 60
ROWS = 8  # of `search.rows`, before one for each minor


@inner
def solve_master(
    terrain: Terrain, search: Search, target: Array, stiffness: Array, unit: float, change: Array
) -> None:
    """change ← the Δ with the largest ⟨target, Δ⟩ − ½ΔᵀMΔ for which minorant + unit·Δ is below the atoms.

    The weights and turns of the atoms are the multipliers. Weights are left at 0 where the slack is larger.
    """
    m, count, rows, n = len(target), len(search.weights), search.rows, search.rows.shape[1]
    w, s, heights, sizes, dw, ds, z, pull = (
        rows[0],
        rows[1],
        rows[2],
        rows[3],
        rows[4],
        rows[5],
        rows[6],
        rows[7],
    )
    minors, normal, step = rows[ROWS:], search.squares[0], search.vectors[0]
    _set_up(terrain, search, unit, heights, sizes, minors)
    for k in range(n):
        width = _width(heights, k, count) if k < count else 0.0
        s[k] = width + max(abs(heights[k] - width), 0.03) if k < count else heights[k]
    _invert(s, count, z)
    for k in range(n):
        w[k] = _FIRST * z[k]
    fill(change, 0.0, m)
    centring, left, last = 0.3, 1.0, _LAST_IN_CONES if terrain.planar else _LAST
    for _ in range(_ITERATIONS):
        mean = dot(w, s, n) / count
        if mean < 2 * last and left < 1e-11:
            break
        goal = max(centring * mean, last)
        _invert(s, count, z)
        for k in range(n):
            ds[k] = heights[k] - s[k]
        for j in range(m):
            add(ds, -change[j], minors[j], n)
        _respond(w, z, ds, count, pull)
        for k in range(n):
            pull[k] = goal * z[k] - pull[k]
        for j in range(m):
            step[j] = target[j] - dot(stiffness[j], change, m) - goal * change[j] - dot(minors[j], pull, n)
            _respond(w, z, minors[j], count, dw)
            for i in range(j + 1):
                normal[j, i] = dot(dw, minors[i], n) + stiffness[j, i]
            normal[j, j] = normal[j, j] * (1 + 1e-14) + goal
            step[j] *= terrain.used[j]
        if not cholesky(normal, m):
            break
        solve(normal, step, m)
        for j in range(m):
            add(ds, -step[j], minors[j], n)
        _respond(w, z, ds, count, dw)
        for k in range(n):
            dw[k] = goal * z[k] - w[k] - dw[k]
        length = min(1.0, 0.99 / max(_shrinkage(w, dw, count), _shrinkage(s, ds, count), 1e-9))
        add(w, length, dw, n)
        add(s, length, ds, n)
        add(change, length, step, m)
        centring, left = min(max((1 - length) ** 2, 0.03), 0.5), left * (1 - length)
    for k in range(count):
        spread, width = _width(w, k, count), _width(s, k, count)
        search.weights[k] = w[k] / sizes[k] if w[k] > s[k] - width else 0.0
        if terrain.planar:
            mixed = w[k] - spread > s[k] + width or spread == 0
            search.turns[k] = complex(w[count + k], w[2 * count + k]) / (w[k] if mixed else spread)


@inner
def _set_up(
    terrain: Terrain, search: Search, unit: float, heights: Array, sizes: Array, minors: Array
) -> None:
    """The slacks of the present minorant and their slopes, scaled to size one for each atom."""
    m, count, table = len(search.minorant), len(search.weights), search.table
    fill(heights, 0.0, len(heights))
    for k in range(count):
        sizes[k] = abs(table[m, k]) / unit
        for j in range(m):
            sizes[k] = max(sizes[k], abs(table[j, k]) * terrain.used[j])
        heights[k] = (table[m, k] - discount(table[m, k], unit)) / (unit * sizes[k])
        for j in range(m):
            scale = terrain.used[j] / sizes[k]
            if terrain.planar and 1 <= j <= 4:
                minors[j, count + k] = scale * table[j, k]
                minors[j, 2 * count + k] = scale * (table[j - 2, k] if j > 2 else -table[j + 2, k])
            else:
                minors[j, k] = scale * table[j, k]
    for j in range(m):
        add(heights, -search.minorant[j] / unit, minors[j], len(heights))


@inner
def discount(energy: float, unit: float) -> float:
    """Far atoms count as a little lower. A minorant that touches W at infinity then keeps a margin there."""
    return 1e-6 * max(energy - 1e4 * unit, 0.0)


@inner
def _width(x: Array, k: int, count: int) -> float:
    return hypot(x[count + k], x[2 * count + k]) if len(x) > count else 0.0


@inner
def _lorentz(x: Array, y: Array, k: int, count: int) -> float:
    return x[k] * y[k] - x[count + k] * y[count + k] - x[2 * count + k] * y[2 * count + k]


@inner
def _invert(s: Array, count: int, z: Array) -> None:
    if len(s) == count:
        for k in range(count):
            z[k] = 1 / s[k]
        return
    for k in range(count):
        scale = 1 / _lorentz(s, s, k, count)
        z[k], z[count + k], z[2 * count + k] = scale * s[k], -scale * s[count + k], -scale * s[2 * count + k]


@inner
def _respond(w: Array, z: Array, ds: Array, count: int, out: Array) -> None:
    """What the weights lose if the slacks gain ds: w·ds/s, which in a cone is Jordan's triple product."""
    if len(w) == count:
        for k in range(count):
            out[k] = w[k] * z[k] * ds[k]
        return
    for k in range(count):
        a, b = count + k, 2 * count + k
        along_z, along_w = (
            z[k] * ds[k] + z[a] * ds[a] + z[b] * ds[b],
            w[k] * ds[k] + w[a] * ds[a] + w[b] * ds[b],
        )
        both = _lorentz(w, z, k, count)
        out[k] = w[k] * along_z + z[k] * along_w - both * ds[k]
        out[a] = w[a] * along_z + z[a] * along_w + both * ds[a]
        out[b] = w[b] * along_z + z[b] * along_w + both * ds[b]


@inner
def _shrinkage(x: Array, dx: Array, count: int) -> float:
    """One over the length of the step that reaches the boundary."""
    worst = 0.0
    if len(x) == count:
        for k in range(count):
            worst = max(worst, -dx[k] / x[k])
        return worst
    for k in range(count):
        scale = 1 / _lorentz(x, x, k, count)
        mean, product = scale * _lorentz(x, dx, k, count), scale * _lorentz(dx, dx, k, count)
        worst = max(worst, sqrt(max(mean * mean - product, 0.0)) - mean)
    return worst
