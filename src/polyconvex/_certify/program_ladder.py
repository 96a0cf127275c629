"""The order of the searches for an energy that is no polynomial."""

from collections.abc import Iterator

import numpy as np

from polyconvex._certify import result
from polyconvex._certify.composition.composer import Composer
from polyconvex._certify.counterexamples.probes import Probe
from polyconvex._certify.counterexamples.sampled_measures import MeasureSearch, is_affordable
from polyconvex._certify.counterexamples.segments import domain_hole, float_violation, segment_violation
from polyconvex._certify.result import Fields
from polyconvex._certify.sos.prover import MAX_ENTRIES, QUICK_ENTRIES, Prover
from polyconvex._energy.model import EnergyModel
from polyconvex._measures.rational_measures import Mixture
from polyconvex._reports.documents import Step


def climb_general(W: EnergyModel, prover: Prover) -> Iterator[Step | Mixture | None]:
    """What each rung finds, cheapest first. The last attempt says what stood in the way of a proof."""
    probe, composer = Probe(W), Composer(W, prover, None)
    yield composer.search()
    if not composer.domain_proved:
        yield domain_hole(probe)
    yield segment_violation(probe)
    prover.attempts.append("rank-one directions: no violation found")
    if composer.wants_more:
        yield (composer := Composer(W, prover, QUICK_ENTRIES)).search()
    if is_affordable(W):
        yield MeasureSearch(W).violation()
        prover.attempts.append("general measures: no violation found")
    if composer.wants_more:
        yield (composer := Composer(W, prover, MAX_ENTRIES)).search()
    prover.attempts.append(composer.obstacle or "the composition rules do not apply")


def about_callable(W: EnergyModel) -> Fields:
    reason = "a callable can only be sampled, so nothing can be proved about it; write the energy as text"
    if (point := float_violation(Probe(W))) is None:
        return result.undecided(reason, ["rank-one lines, in floating point: no violation found"])
    shown = "; ".join(" ".join(f"{x:.4g}" for x in row) for row in np.where(np.abs(point) < 1e-12, 0, point))
    reason += f". In floating point it is not convex along a rank-one line through F = [{shown}]"
    return result.undecided(reason, ["rank-one lines, in floating point: a violation was seen"])
