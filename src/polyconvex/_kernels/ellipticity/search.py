"""Branch and bound over all normals.

On a face, write the amplitude as a = T·b with the columns m, e_next − u·e_face and e_last − v·e_face. Then
Tᵀ(acoustic tensor − level·|n|²)T is a matrix of polynomials in u and v, and it is definite on a square if
all its Bernstein coefficients are. The last two columns keep the volume, so a large bulk modulus stays in one
diagonal entry, where it does no harm; and incompressibility just drops the first row and column.

Each quarter of a face is expanded on its own. If the frame's columns are orthogonal, rounding errors then
stay in proportion to |n|², however short n is on an axis.
"""

from math import comb, inf

from polyconvex._algebra.floats import Array
from polyconvex._kernels.ellipticity.data import DEPTH, Forms, Weakest, Work
from polyconvex._kernels.ellipticity.descent import curvature, descend
from polyconvex._kernels.jit import inner, kernel
from polyconvex._kernels.references import reference

# How far below the best curvature, as a share of its size, a floor is sought, and with how many squares.
_ATTEMPTS = ((1e-4, 4000), (0.1, 20_000), (0.9, 200_000))
_PROVED, _BEATEN, _SPENT = range(3)
# The Bernstein coefficients of 1, t, …, t⁴ on [0, 1].
_BERNSTEIN = tuple(tuple(comb(i, k) / comb(4, k) for i in range(5)) for k in range(5))
_ENTRIES = ((0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2))
# Each column of T as three terms: the axis counted from the face, the sign, and the powers of u and v.
_COLUMNS = (
    ((0, 1, 0, 0), (1, 1, 1, 0), (2, 1, 0, 1)),
    ((1, 1, 0, 0), (0, -1, 1, 0), (0, 0, 0, 0)),
    ((2, 1, 0, 0), (0, -1, 0, 1), (0, 0, 0, 0)),
)


@kernel
def weakest_directions(given: Forms, scratch: Work, found: Weakest) -> None:
    forms, work, out = reference(given), reference(scratch), reference(found)
    for row in range(len(forms.noise)):
        work.best[0] = inf
        for face in range(3):
            for u, v in ((0.0, 0.0), (1.0, 0.0), (-1.0, 0.0)):
                curvature(forms, row, face, u, v, work)
        out.floors[row] = _floor(forms, row, work)
        out.values[row] = work.best[0]
        for i in range(3):
            out.amplitudes[row, i], out.normals[row, i] = work.best[1 + i], work.best[4 + i]


@inner
def _floor(forms: Forms, row: int, work: Work) -> float:
    descend(forms, row, work)
    for gap, budget in _ATTEMPTS:
        face, level = 0, -inf
        while face < 3:
            level = work.best[0] - gap * abs(work.best[0]) - forms.noise[row]
            outcome = _bound_face(forms, row, face, level, min(budget, forms.budget), work)
            if outcome == _SPENT:
                break
            if outcome == _BEATEN:
                descend(forms, row, work)
            face += outcome == _PROVED  # a level that holds on one face still does when it falls
        if face == 3:
            return level - forms.noise[row]
    return -inf


@inner
def _bound_face(forms: Forms, row: int, face: int, level: float, budget: int, work: Work) -> int:
    patches, squares, top, before = work.patches, work.squares, 3, work.best[0]
    _expand(forms, row, face, level, work.powers)
    for quarter in range(4):
        squares[quarter, 0], squares[quarter, 1], squares[quarter, 2] = -(quarter % 2), -(quarter // 2), 2
        _to_bernstein(work.powers, patches[4], quarter % 2 == 1)
        _to_bernstein(patches[4], patches[quarter], quarter // 2 == 1)
    for _ in range(budget):
        patch, u, v, depth = patches[top], squares[top, 0], squares[top, 1], int(squares[top, 2])
        wide, high = 2 / (1 << (depth + 1) // 2), 2 / (1 << depth // 2)
        if _are_definite(patch, forms.incompressible):
            if top == 0:
                return _PROVED
            top -= 1
            continue
        for i in (0, 4):
            for j in (0, 4):
                if not _is_definite(patch[i, j], forms.incompressible):
                    curvature(forms, row, face, u + wide * i / 4, v + high * j / 4, work)
                    return _BEATEN if work.best[0] < (level + before) / 2 else _SPENT
        if depth == DEPTH:
            break
        _halve(patch, patches[top + 1], depth % 2)
        squares[top, 2] = squares[top + 1, 2] = depth + 1
        squares[top + 1, 0], squares[top + 1, 1] = (u, v + high / 2) if depth % 2 else (u + wide / 2, v)
        top += 1
    return _SPENT


@inner
def _expand(forms: Forms, row: int, face: int, level: float, powers: Array) -> None:
    """The coefficient of each uⁱvʲ."""
    tensor, frame = forms.tensors[row], forms.frames[row]
    for i in range(5):
        for j in range(5):
            for entry in range(6):
                powers[i, j, entry] = 0.0
    for p in range(3):
        for q in range(3):
            x, y = (face + p) % 3, (face + q) % 3
            shift = level * (
                frame[0, x] * frame[0, y] + frame[1, x] * frame[1, y] + frame[2, x] * frame[2, y]
            )
            i, j = (p == 1) + (q == 1), (p == 2) + (q == 2)
            for entry in range(6):
                for a, a_sign, a_u, a_v in _COLUMNS[_ENTRIES[entry][0]]:
                    for b, b_sign, b_u, b_v in _COLUMNS[_ENTRIES[entry][1]]:
                        value = tensor[(face + a) % 3, x, (face + b) % 3, y] - shift * (a == b)
                        powers[i + a_u + b_u, j + a_v + b_v, entry] += a_sign * b_sign * value


@inner
def _to_bernstein(source: Array, target: Array, negative: bool) -> None:
    """Along the first axis, which becomes the second; on [0, 1] or else on [−1, 0]."""
    for i in range(5):
        for j in range(5):
            for entry in range(6):
                total = 0.0
                for k in range(i + 1):
                    total += (-1 if negative and k % 2 else 1) * _BERNSTEIN[k][i] * source[k, j, entry]
                target[j, 4 - i if negative else i, entry] = total


@inner
def _halve(patch: Array, upper: Array, axis: int) -> None:
    """De Casteljau's rule. The patch becomes its own lower half."""
    for k in range(5):
        for entry in range(6):
            low = patch[k, :, entry] if axis else patch[:, k, entry]
            high = upper[k, :, entry] if axis else upper[:, k, entry]
            a, b, c, d = (
                (low[0] + low[1]) / 2,
                (low[1] + low[2]) / 2,
                (low[2] + low[3]) / 2,
                (low[3] + low[4]) / 2,
            )
            e, f, g = (a + b) / 2, (b + c) / 2, (c + d) / 2
            high[4], high[3], high[2], high[1] = low[4], d, g, (f + g) / 2
            low[1], low[2], low[3] = a, e, (e + f) / 2
            low[4] = high[0] = (low[3] + high[1]) / 2


@inner
def _are_definite(patch: Array, incompressible: bool) -> bool:
    for i in range(5):
        for j in range(5):
            if not _is_definite(patch[i, j], incompressible):
                return False
    return True


@inner
def _is_definite(x: Array, incompressible: bool) -> bool:
    first, mixed, second = x[1], x[5], x[2]
    if not incompressible:
        if not x[0] > 0:
            return False
        one, other = x[3] / x[0], x[4] / x[0]
        first, mixed, second = first - one * x[3], mixed - one * x[4], second - other * x[4]
    return first > 0 and second > mixed * (mixed / first)
