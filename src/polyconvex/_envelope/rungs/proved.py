"""An energy that is proved polyconvex is its own envelope."""

import numpy as np

from polyconvex._algebra.floats import Array
from polyconvex._certify.quick_proof import quick_proof
from polyconvex._envelope.brackets import PROVED
from polyconvex._envelope.charts import Chart
from polyconvex._envelope.climb import Climb

_OUTSIDE = "the envelope is +inf: W is polyconvex, and F is outside its domain"


def attempt(climb: Climb, chart: Chart) -> None:
    outside = evaluate(climb, chart.indices)
    climb.brackets.settle(outside, np.inf, _OUTSIDE, PROVED)


def evaluate(climb: Climb, indices: Array) -> Array:
    """Close the brackets inside the domain, if there is a proof. Returns the points that it puts outside."""
    W, brackets = climb.plan.energy, climb.brackets
    if quick_proof(W) is None:
        return indices[:0]
    points = brackets.points[indices]
    if climb.compiled:
        from polyconvex._energy.evaluation.batches import batch_values

        values, errors, stress = batch_values(W, points, brackets.workers)
    else:
        (values, errors), stress = W.values(points), W.derivatives(points)[0]
    finite = np.isfinite(values + errors)
    brackets.offer_energy(indices[finite], values[finite], errors[finite], stress[finite])
    return indices[(values == np.inf) & (errors == 0)]
