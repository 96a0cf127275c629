"""An energy that is proved polyconvex is its own envelope."""

import numpy as np

from polyconvex._algebra.floats import Array
from polyconvex._certify.quick_proof import quick_proof
from polyconvex._envelope.brackets import PROVED
from polyconvex._envelope.charts import Chart
from polyconvex._envelope.climb import Climb

_SOS_FROM = 10_000  # points, which a relaxation takes longer for than the search for an SOS proof
_LENDING_FROM = 1000  # the same for the cells, and a proof in which isotropic terms lend curvature
_OUTSIDE = "the envelope is +inf: W is polyconvex, and F is outside its domain"


def attempt(climb: Climb, chart: Chart) -> None:
    """By now SOS programs are worth their time, unless the composition rules have done it."""
    if (outside := evaluate(climb, chart.indices, with_sos=True)) is not None:
        climb.brackets.settle(outside, np.inf, _OUTSIDE, PROVED)


def evaluate(climb: Climb, indices: Array, with_sos: bool = False) -> Array | None:
    """Close the brackets inside the domain, and return the points outside it. None without a proof."""
    W, brackets = climb.plan.energy, climb.brackets
    count, is_simulation = len(brackets.points), climb.previous is not None
    with_lending = (count >= _LENDING_FROM or is_simulation) and W.isotropic
    if quick_proof(W, with_sos or count >= _SOS_FROM, with_lending) is None:
        return None
    points = brackets.points[indices]
    if climb.compiled:
        from polyconvex._energy.evaluation.batches import batch_values

        values, errors, stress = batch_values(W, points, brackets.workers)
    else:
        (values, errors), stress = W.values(points), W.derivatives(points)[0]
    finite = np.isfinite(values + errors)
    brackets.offer_energy(indices[finite], values[finite], errors[finite], stress[finite])
    if len(beyond := indices[(values == np.inf) & (errors == np.inf)]):
        brackets.offer_overflow(beyond)
        climb.given_up.update(beyond.tolist())
    return indices[(values == np.inf) & (errors == 0)]
