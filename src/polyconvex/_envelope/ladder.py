"""The order in which searches are tried. Each sees only the points whose brackets are still open."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from polyconvex._algebra.floats import Array
from polyconvex._envelope import general, infinite
from polyconvex._envelope.brackets import Brackets
from polyconvex._envelope.charts import Chart, isotropic_chart
from polyconvex._envelope.plan import EXTRA_ORDERS, MOMENT_BUDGET, Failure, Plan, Stage
from polyconvex._envelope.warm_starts import WarmStarts
from polyconvex._solvers.landscape import Landscape

COMPILED_FROM = 32  # smaller batches never wait for Numba
_BLOCK = 2**17  # points at a time, which bounds the memory beyond the results


@dataclass(frozen=True)
class Ladder:
    plan: Plan
    stages: list[Stage]
    brackets: Brackets
    workers: int
    warm_starts: WarmStarts
    previous: WarmStarts | None

    def climb(self) -> None:
        points, natural = self.brackets.points, self.plan.frame()
        for start in range(0, len(points), _BLOCK):
            indices = np.arange(start, min(start + _BLOCK, len(points)))
            zooms = natural.zooms(points[start : start + _BLOCK], self.brackets.scale)
            for zoom in np.unique(zooms).tolist():
                chart = self._chart(indices[zooms == zoom], zoom)
                self.brackets.offer_points(self.plan.frame(zoom), chart)
                self._climb_chart(chart, zoom)
                if zoom < 0 and len(chart := self._open(chart)):
                    # The atoms may lie far beyond these points, at the natural length.
                    self._climb_chart(self._chart(chart.indices, 0), 0)

    @property
    def _compiled(self) -> bool:
        return self.plan.reduce and (len(self.brackets.points) >= COMPILED_FROM or self.previous is not None)

    def _chart(self, indices: Array, zoom: int) -> Chart:
        chart = Chart(indices, self.plan.frame(zoom).inward(self.brackets.points[indices]))
        if not self.plan.isotropic:
            return chart
        if not self._compiled:
            return isotropic_chart(chart, self.plan.shape[0])
        from polyconvex._envelope import compiled

        return compiled.isotropic_chart(chart, self.plan.shape[0], self.workers)

    def _open(self, chart: Chart) -> Chart:
        closed = self.brackets.closed(chart.indices)
        return chart[~closed] if closed.any() else chart

    def _climb_chart(self, chart: Chart, zoom: int) -> None:
        infinite.settle_by_minors(self.brackets, self.plan, zoom, chart)
        if self._compiled:
            self._in_kernels(chart, zoom)
        self._in_solvers(chart, zoom)
        if len(chart := self._open(chart)):
            problem = self.plan.problem(zoom)
            landscape = Landscape([problem])
            for k, target in enumerate(problem.minor_values(chart.coordinates)):
                general.generate_columns(
                    self.brackets, self.plan.frame(zoom), chart[k : k + 1], target, landscape
                )
            self._explain(self._open(chart), zoom)

    def _in_kernels(self, chart: Chart, zoom: int) -> None:
        from polyconvex._envelope import compiled

        plan = self.plan
        stages = [s for s in self.stages if s.truncation.order == self.stages[0].truncation.order]
        for stage in stages:
            if not len(chart := self._open(chart)):
                return
            relaxation = plan.relaxation(stage, zoom)
            if isinstance(relaxation, Failure) or not (packed := compiled.packed(relaxation, plan.isotropic)):
                continue
            key = (stage, zoom, len(relaxation.pieces))
            job = compiled.Job(
                relaxation,
                packed,
                plan.route(stage, relaxation, "compiled"),
                patience=1.0 if stage == stages[-1] else 0.3,
                recall=partial((self.previous or WarmStarts(0, plan.isotropic)).recall, key),
                remember=partial(self.warm_starts.remember, key),
            )
            compiled.solve_batch(self.brackets, plan.frame(zoom), chart, job, self.workers)

    def _in_solvers(self, chart: Chart, zoom: int) -> None:
        brackets, plan, sought_descent = self.brackets, self.plan, False
        for stage in self.stages:
            infinite.settle_outside(brackets, plan, zoom, chart, stage)
            if not len(chart := self._open(chart)):
                return
            stage = plan.adapted(stage, chart.coordinates)
            relaxation = plan.relaxation(stage, zoom)
            if isinstance(relaxation, Failure):
                if not sought_descent:
                    infinite.settle_unbounded(brackets, plan, zoom, chart)
                sought_descent = True
                continue
            route = plan.route(stage, relaxation, "conic")
            for k, target in enumerate(plan.problem(zoom).minor_values(chart.coordinates)):
                point = (brackets, plan.frame(zoom), chart[k : k + 1], target, relaxation, route)
                if not (plan.reduce and relaxation.projector and general.project_point(*point)):
                    general.solve_point(*point)

    def _explain(self, chart: Chart, zoom: int) -> None:
        brackets, indices, last = self.brackets, chart.indices, self.stages[-1]
        if not len(chart):
            return
        order = last.truncation.order
        higher = (
            f"order={order + 1}" if self.plan.problem().constraints else "a bounded domain such as |F| <= 10"
        )
        advice = f"Try {higher}" + ("" if self.plan.reduce else ", or reduce=True")
        budget = f"(the automatic budget is {EXTRA_ORDERS} more orders and {MOMENT_BUDGET:,} moments)"
        brackets.explain(indices, f"a gap remains at order {order} {budget}. {advice}")
        close = indices[brackets.closed(indices, 1e-7)]
        brackets.explain(close, "floating point allows no narrower bracket here. Try a larger tol")
        no_measure = (
            "no measure on the domain with the minors of F was found, and no proof that there is none"
        )
        brackets.explain(indices[brackets.upper[indices] == np.inf], f"{no_measure}. {advice}")
        failure = self.plan.relaxation(self.plan.adapted(last, chart.coordinates), zoom)
        detail = failure.reason if isinstance(failure, Failure) else "no solver's answer passed the check"
        no_bound = f"no lower bound up to order {order}: {detail}. The envelope may be -inf. {advice}"
        brackets.explain(indices[brackets.lower[indices] == -np.inf], no_bound)
