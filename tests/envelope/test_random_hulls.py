"""Random formulas in one or two variables, against a linear program on a grid."""

import random

import numpy as np
import pytest
from scipy.optimize import linprog

import polyconvex as pc

FORMS = [
    *("({} + {})", "({} - {})", "({})*({})", "min({}, {})", "max({}, {})", "where(F11 <= {}, {}, F11)"),
    *("abs({})", "({})^2", "sqrt({} + 3)", "log({} + 3)", "exp(({})/3)", "1/(1 + ({})^2)", "({} + 3)^0.35"),
]


def formula(chance, names, depth):
    if depth == 0:
        return chance.choice([*names, *names, f"{chance.uniform(-1, 1):.1f}", "sqrt(2)/2"])
    return chance.choice(FORMS).format(*(formula(chance, names, chance.randrange(depth)) for _ in range(2)))


@pytest.mark.parametrize("seed", range(24))
def test_the_bracket_is_consistent_with_a_grid(seed):
    chance, count = random.Random(seed), 1 + seed % 2
    names = ["F11", "F12"][:count]
    text = f"{formula(chance, names, 3)} + {chance.uniform(-1, 1):.1f}*{names[-1]}^2"
    W = pc.Energy(text, (1, count), domain=[f"-1 <= {name} <= 1" for name in names])
    F = np.array([[chance.uniform(-0.9, 0.9) for _ in names]])
    result = pc.envelope(W, F, tol=1e-6)

    axes = np.meshgrid(*[np.linspace(-1, 1, 2001 if count == 1 else 81)] * count)
    grid = np.vstack([np.reshape(axes, (count, -1)).T, F])
    grid = grid[np.isfinite(W(grid[:, None]))]
    on_grid = linprog(W(grid[:, None]), A_eq=np.vstack([np.ones(len(grid)), grid.T]), b_eq=[1, *F[0]]).fun
    assert result.lower <= on_grid + 1e-9, text
    assert on_grid - 0.05 <= result.upper <= on_grid + 1e-3, text
    assert result.closed or result.reason
