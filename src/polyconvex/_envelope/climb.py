"""What every rung of the ladder is given."""

from dataclasses import dataclass, field

import numpy as np

from polyconvex._energy.frame import Frame
from polyconvex._envelope.brackets import Brackets
from polyconvex._envelope.charts import Chart
from polyconvex._envelope.covers import Cover
from polyconvex._envelope.plan import Plan, Stage
from polyconvex._envelope.warm_starts import WarmStarts


@dataclass
class Climb:
    """One call of `envelope`, at the points whose entries are near 2^zoom natural lengths."""

    plan: Plan
    order: int | None
    brackets: Brackets
    warm_starts: WarmStarts
    previous: WarmStarts | None
    compiled: bool  # whether kernels may be used
    zoom: int = 0
    is_proved: bool = False  # polyconvex, so that only points outside the domain are left
    obstacle: str = ""  # why the last stage that was needed could not be set up
    advice: dict[int, str] = field(default_factory=dict)  # for open points, by their index
    outgrown: set[Stage] = field(default_factory=set)  # failed in the kernels, where a later stage did not
    given_up: set[int] = field(default_factory=set)  # open points, explained, that no later rung can help

    @property
    def cover(self) -> Cover:
        return self.plan.cover(self.zoom)

    @property
    def frame(self) -> Frame:
        return self.cover.frame

    @property
    def stages(self) -> list[Stage]:
        return self.plan.stages(self.order)

    @property
    def surer_stages(self) -> list[Stage]:
        """Of the small bases only the richest, and nothing that the batch has outgrown."""
        poorer = {*self.plan.small_stages(self.stages)[:-1], *self.outgrown}
        return [stage for stage in self.stages if stage not in poorer]

    @property
    def is_free(self) -> bool:
        """Not where the caller has asked for a particular relaxation, or for its certificate."""
        return self.order is None and self.plan.reduce and self.brackets.certificates is None

    @property
    def may_use_proof(self) -> bool:
        return self.is_free and self.plan.kind == "polyconvex"

    @property
    def is_convex_in_strain(self) -> bool:
        """No zoom changes that, so the natural frame decides."""
        strain = self.plan.cover().strain_energy if self.is_free else None
        return strain is not None and strain.is_convex

    @property
    def suits_polar_form(self) -> bool:
        return (self.may_use_proof and bool(self.cover.polar_pieces)) or self.needs_underestimates

    @property
    def needs_underestimates(self) -> bool:
        """Polynomials, and choices between them, have relaxations that serve all points at once."""
        family = self.cover.underestimates if self.may_use_proof else None
        return family is not None and family.is_curved

    @property
    def first_stages(self) -> list[Stage]:
        return [s for s in self.stages if s.truncation.order == self.stages[0].truncation.order]

    def still_open(self, chart: Chart) -> Chart:
        done = self.brackets.closed(chart.indices)
        if self.given_up:
            done |= np.isin(chart.indices, list(self.given_up))
        return chart[~done] if done.any() else chart
