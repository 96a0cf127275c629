"""The least curvature across one normal, and descent from it to a locally weakest normal."""

from math import copysign, inf, sqrt

from polyconvex._algebra.floats import Array
from polyconvex._kernels.ellipticity.data import Forms, Work
from polyconvex._kernels.jit import inner

_SWEEPS = 8  # Jacobi's method converges quadratically
_STEPS = 40
_FIRST_SPACING, _LAST_SPACING = 0.05, 1e-5  # of the stencil; Newton's step is exact to the square of this


@inner
def curvature(forms: Forms, row: int, face: int, u: float, v: float, work: Work) -> float:
    """Across the normal with these coordinates. `work.best` takes it if it is lower."""
    tensor, frame, basis = forms.tensors[row], forms.frames[row], work.basis
    plain, turned, m = work.acoustic[0], work.acoustic[1], work.trial[4:]
    i, j, k = face, (face + 1) % 3, (face + 2) % 3
    length, planar = sqrt(1 + u * u + v * v), sqrt(1 + u * u)
    m[i], m[j], m[k] = 1 / length, u / length, v / length
    basis[0, i], basis[0, j], basis[0, k] = m[i], m[j], m[k]
    basis[1, i], basis[1, j], basis[1, k] = -u / planar, 1 / planar, 0.0
    basis[2, i], basis[2, j], basis[2, k] = -m[k] / planar, -m[k] * u / planar, planar / length
    size = 0.0
    for a in range(3):
        size += (frame[a, 0] * m[0] + frame[a, 1] * m[1] + frame[a, 2] * m[2]) ** 2
        for b in range(3):
            total = 0.0
            for p in range(3):
                for q in range(3):
                    total += tensor[a, p, b, q] * m[p] * m[q]
            plain[a, b] = total
    for a in range(3):
        for b in range(a + 1):
            total = 0.0
            for p in range(3):
                for q in range(3):
                    total += basis[a, p] * plain[p, q] * basis[b, q]
            turned[a, b] = turned[b, a] = total / size
    least = _diagonalise(turned, basis, int(forms.incompressible))
    if turned[least, least] < work.best[0]:
        work.best[0] = turned[least, least]
        for a in range(3):
            work.best[1 + a], work.best[4 + a] = basis[least, a], m[a]
    return turned[least, least]


@inner
def _diagonalise(matrix: Array, basis: Array, first: int) -> int:
    """The block from `first` on, turning the rows of the basis along. Returns its least entry's place."""
    for _ in range(_SWEEPS):
        turned = False
        for i in range(first, 3):
            for j in range(i + 1, 3):
                mixed, half = matrix[i, j], (matrix[j, j] - matrix[i, i]) / 2
                if abs(mixed) <= 1e-17 * (abs(matrix[i, i]) + abs(matrix[j, j])):
                    continue
                tangent = mixed / (half + copysign(sqrt(half * half + mixed * mixed), half))
                cosine, k, turned = 1 / sqrt(1 + tangent * tangent), 3 - i - j, True
                matrix[i, i] -= tangent * mixed
                matrix[j, j] += tangent * mixed
                matrix[i, j] = matrix[j, i] = 0.0
                x, y = matrix[k, i], matrix[k, j]
                matrix[k, i] = matrix[i, k] = cosine * (x - tangent * y)
                matrix[k, j] = matrix[j, k] = cosine * (y + tangent * x)
                for a in range(3):
                    x, y = basis[i, a], basis[j, a]
                    basis[i, a], basis[j, a] = cosine * (x - tangent * y), cosine * (y + tangent * x)
        if not turned:
            break
    least = first
    for i in range(first, 3):
        least = i if matrix[i, i] < matrix[least, least] else least
    return least


@inner
def _follow(forms: Forms, row: int, face: int, u: float, v: float, work: Work) -> None:
    """Onwards along the line from (u, v) to the best normal. The valley of a stiff fibre is straight."""
    best = work.best
    du, dv = best[4 + (face + 1) % 3] / best[4 + face] - u, best[4 + (face + 2) % 3] / best[4 + face] - v
    for _ in range(_STEPS):
        du, dv, before = 2 * du, 2 * dv, best[0]
        if not curvature(forms, row, face, u + du, v + dv, work) < before:
            break


@inner
def descend(forms: Forms, row: int, work: Work) -> None:
    """Newton's method on differences, from the best normal. Where that fails, the stencil itself moves it."""
    spacing, best = _FIRST_SPACING, work.best
    for _ in range(_STEPS):
        face = 0
        for i in range(3):
            face = i if abs(best[4 + i]) > abs(best[4 + face]) else face
        u, v = best[4 + (face + 1) % 3] / best[4 + face], best[4 + (face + 2) % 3] / best[4 + face]
        here = best[0]
        east = curvature(forms, row, face, u + spacing, v, work) - here
        west = curvature(forms, row, face, u - spacing, v, work) - here
        north = curvature(forms, row, face, u, v + spacing, work) - here
        south = curvature(forms, row, face, u, v - spacing, work) - here
        ahead = curvature(forms, row, face, u + spacing, v + spacing, work) - here
        behind = curvature(forms, row, face, u - spacing, v - spacing, work) - here
        x, y, xx, yy = (east - west) / 2, (north - south) / 2, east + west, north + south
        mixed = (ahead + behind - xx - yy) / 2
        stencil, step = best[0], inf
        # The shift makes the model convex, and keeps a step from sliding along a valley.
        shift = max(sqrt((xx - yy) ** 2 / 4 + mixed * mixed) - (xx + yy) / 2, 0.0) + (abs(x) + abs(y)) / 16
        determinant = (xx + shift) * (yy + shift) - mixed * mixed
        if determinant > 0:
            du = spacing * (mixed * y - (yy + shift) * x) / determinant
            dv = spacing * (mixed * x - (xx + shift) * y) / determinant
            if curvature(forms, row, face, u + du, v + dv, work) < stencil:
                step = abs(du) + abs(dv)
        _follow(forms, row, face, u, v, work)
        gained = best[0] < here - forms.noise[row] / 1000
        if spacing <= _LAST_SPACING and not gained:
            break
        if step < inf or not gained:
            spacing = max(min(step / 4, _FIRST_SPACING) if step < inf else spacing / 16, _LAST_SPACING)
