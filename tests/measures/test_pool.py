"""Column generation on the double well (x² − 1)², whose envelope is 0 between its wells."""

import numpy as np
import pytest

from polyconvex._measures.landscape import Atoms
from polyconvex._measures.pool import Pool

GRID = np.linspace(-2, 2, 41)


def offer(x, mean=0.0, spread=np.ones_like):
    x = np.array(x, dtype=float)
    return Atoms.at(x[:, None]), np.column_stack([(x**2 - 1) ** 2, spread(x - mean), x - mean])


@pytest.mark.parametrize("elastic", [False, True])
def test_a_pool_that_misses_the_target_grows_to_the_envelope(elastic):
    pool = Pool(offer([1.5, 2]), np.array([1, 0.5]), elastic)
    first, *_, last = pool.rounds(lambda *_: offer(GRID), 30, batch=2)
    assert first.cost == np.inf and not first.is_last
    assert last.is_last and last.floor == pytest.approx(0, abs=1e-12) == last.cost
    order = last.support.points[:, 0].argsort()
    np.testing.assert_allclose(last.support.points[order, 0], [-1, 1])
    np.testing.assert_allclose(last.support.weights[order], [0.25, 0.75])


@pytest.mark.parametrize(("mean", "beaten"), [(0.85, True), (1.25, False)])
def test_with_a_spread_the_sign_of_the_cost_tells_whether_the_mean_is_beaten(mean, beaten):
    """W is locally convex at both means, so only distant atoms can tell them apart."""

    def gains(x):
        atoms, rows = offer(x, mean, np.square)
        return atoms, rows - [(mean**2 - 1) ** 2, 0, 0]

    pool = Pool(gains([mean - 0.1, mean + 0.1]), np.array([1.0, 0]))
    rounds = list(pool.rounds(lambda *_: gains(GRID), 30, ceiling=0))
    assert rounds[0].cost > 0
    assert (rounds[-1].cost < 0) == beaten
