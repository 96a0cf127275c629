"""Isotropic measures into their singular axes, and Hessians back out of them.

These loops load no Numba: a few points run through them as they are, and a batch has them compiled. `rows`
has an item for each row of F. The compiler knows the length of a tuple, and so unrolls the loops.
"""

from polyconvex._algebra.floats import Array

Rows = tuple[int, ...]


def drop_limits(
    rows: Rows, weights: Array, atoms: Array, length: float, horizon: float, flat: Array, free: Array
) -> None:
    """Close up each measure without those atoms beyond the horizon whose largest minor has a `flat` degree.

    Such degrees are marked in `free`. Both have a column for each degree among the minors.
    """
    n, top = len(rows), flat.shape[1] - 1
    for c in range(len(atoms)):
        kept = 0
        for k in range(atoms.shape[1]):
            z, weight, square, first, second, third = atoms[c, k], weights[c, k], 0.0, 0.0, 0.0, 0.0
            for i in range(n):
                for j in range(n):
                    square, first = square + z[i, j] * z[i, j], max(first, abs(z[i, j]))
            if weight > 0 and square >= horizon * horizon:
                for i in range(2 * n - 3):  # a cofactor for each entry, or just det F
                    for j in range(2 * n - 3):
                        minor = z[i, j] * z[(i + 1) % n, (j + 1) % n] - z[i, (j + 1) % n] * z[(i + 1) % n, j]
                        second = max(second, abs(minor) * (top > 1))
                        third += minor * z[n - 1, (j + 2) % n] if top > 2 and i == 0 else 0.0
                first, second, third = first * length * length, second * length, abs(third)
                degree = 1 if first >= max(second, third) else 2 if second >= third else 3
                if flat[c, degree]:
                    free[c, degree], weight = True, 0.0
            weights[c, k] = 0.0
            if weight > 0:
                for i in range(n):
                    for j in range(n):
                        atoms[c, kept, i, j] = z[i, j]
                weights[c, kept], kept = weight, kept + 1


def turn(rows: Rows, left: Array, right: Array, matrices: Array, diagonals: Array, beside: Array) -> None:
    """The diagonal of each leftᵀ·Z·rightᵀ, and the sum of the squares of its other entries."""
    n = len(rows)
    for c in range(len(matrices)):
        for k in range(matrices.shape[1]):
            others = 0.0
            for a in range(n):
                for b in range(n):
                    entry = 0.0
                    for j in range(n):
                        product = 0.0
                        for i in range(n):
                            product += left[c, i, a] * matrices[c, k, i, j]
                        entry += product * right[c, b, j]
                    if a == b:
                        diagonals[c, k, a] = entry
                    else:
                        others += entry * entry
            beside[c, k] = others


def turn_back(rows: Rows, left: Array, right: Array, moduli: Array, scratch: Array, hessians: Array) -> None:
    """In the axes, `moduli[:, :, a, b]` are the entries (aa, bb), and for a ≠ b, (ab, ab) and (ab, ba)."""
    n, dyads, images = len(rows), scratch[0], scratch[1]
    for c in range(len(hessians)):
        for e in range(n * n):
            for a in range(n):
                for b in range(n):
                    dyads[e, a * n + b] = left[c, e // n, a] * right[c, b, e % n]
            for a in range(n):
                direct = 0.0
                for b in range(n):
                    direct += moduli[c, 0, a, b] * dyads[e, b * n + b]
                    images[e, a * n + b] = (
                        moduli[c, 1, a, b] * dyads[e, a * n + b] + moduli[c, 2, a, b] * dyads[e, b * n + a]
                    )
                images[e, a * n + a] = direct
        for e in range(n * n):
            for f in range(e + 1):
                total = 0.0
                for g in range(n * n):
                    total += images[e, g] * dyads[f, g]
                hessians[c, e, f] = hessians[c, f, e] = total
