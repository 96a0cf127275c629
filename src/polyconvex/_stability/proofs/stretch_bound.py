"""How far all stretches may go from 1 while an isotropic energy is proved to equal its envelope."""

import heapq
from itertools import count

import numpy as np

from polyconvex._energy.model import EnergyModel
from polyconvex._envelope.cells.solver import Prepared
from polyconvex._kernels.cells.intervals import ROUNDING
from polyconvex._stability.proofs.centring import Trail
from polyconvex._stability.proofs.contact import Contact, Patch
from polyconvex._stability.proofs.log_energy import GRADED
from polyconvex._stability.rival_measures import cells_of
from polyconvex._stability.stretch_ranges import rounded_inwards

_FARTHEST = 1.0  # in log s
_WIDEST, _NARROWEST = 0.13, 1e-4  # of a box
_GROWTH = 1.1  # of the widest box that is worth a try, after a success
_WORK = 3 * 10**7  # about twelve seconds


def stretch_bound(W: EnergyModel) -> float | None:
    """A c > 1 such that this holds wherever det F > 0 and 1/c ≤ sᵢ ≤ c. Boxes nearest to I go first."""
    if not isinstance(cells := cells_of(W), Prepared):
        return None
    contact, logs, ticket = Contact(W, cells), GRADED[W.shape[0]], count()
    lengths, gaps = np.abs(logs).max(axis=0), logs[:-1] - logs[1:]
    reach = _FARTHEST * len(logs) * (np.arange(len(logs)) >= cells.checker.sheets.incompressible)
    widest, waiting = _WIDEST, [(0.0, next(ticket), -reach, reach)]
    trail = Trail()
    with np.errstate(all="ignore"):
        while waiting[0][0] < _FARTHEST and trail.work < _WORK:
            _, _, low, high = waiting[0]
            widths = (high - low) * lengths
            if widths.max() < _NARROWEST:
                break
            heapq.heappop(waiting)
            if widths.max() <= widest:
                X = Patch(logs, low, high)
                found, margin = contact.multipliers(X, (low + high) / 2, trail)
                proved = margin > 0 and contact.proves(X, found, found, trail)
                widest = min(widest * _GROWTH, _WIDEST) if proved else widths.max() * 0.9
                if proved:
                    continue
            cut = np.where(np.arange(len(low)) == widths.argmax(), (low + high) / 2, np.nan)
            for a, b in ((low, np.fmin(cut, high)), (np.fmax(cut, low), high)):
                middle, half = (a + b) / 2, (b - a) / 2
                if np.all(gaps @ middle + np.abs(gaps) @ half > 0):  # by isotropy, falling stretches will do
                    distance = (np.abs(logs @ middle) - np.abs(logs) @ half).max()
                    heapq.heappush(waiting, (max(distance, 0), next(ticket), a, b))
    ((_, bound),) = rounded_inwards(
        ((1.0, float(np.exp(np.clip(waiting[0][0] - ROUNDING, 0, _FARTHEST)))),), 3
    )
    return bound if bound > 1 else None
