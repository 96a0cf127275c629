"""The order in which searches are tried. Each sees only the points whose brackets are still open."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from polyconvex._algebra.floats import Array
from polyconvex._energy.problem_values import minor_values
from polyconvex._envelope.brackets import Brackets
from polyconvex._envelope.charts import Chart, isotropic_chart
from polyconvex._envelope.plan import Failure, Plan, Stage
from polyconvex._envelope.reasons import why_open
from polyconvex._envelope.rungs import conic, faint, infinite
from polyconvex._envelope.warm_starts import WarmStarts

COMPILED_FROM = 32  # smaller batches never wait for Numba
_BLOCK = 2**17  # points at a time, which bounds the memory beyond the results


@dataclass(frozen=True)
class Ladder:
    plan: Plan
    stages: list[Stage]
    brackets: Brackets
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
            if len(points) > _BLOCK:
                self.brackets.consolidate()

    @property
    def _compiled(self) -> bool:
        return self.plan.reduce and (len(self.brackets.points) >= COMPILED_FROM or self.previous is not None)

    def _chart(self, indices: Array, zoom: int) -> Chart:
        chart = Chart(indices, self.plan.frame(zoom).inward(self.brackets.points[indices]))
        if not self.plan.isotropic:
            return chart
        if not self._compiled:
            return isotropic_chart(chart, self.plan.shape[0])
        from polyconvex._envelope.rungs import compiled

        return compiled.isotropic_chart(chart, self.plan.shape[0], self.brackets.workers)

    def _open(self, chart: Chart) -> Chart:
        closed = self.brackets.closed(chart.indices)
        return chart[~closed] if closed.any() else chart

    def _climb_chart(self, chart: Chart, zoom: int) -> None:
        cover = self.plan.cover(zoom)
        infinite.settle_by_minors(self.brackets, self.plan, zoom, chart)
        obstacle = self.plan.obstacle
        if not cover.needs_contacts:
            if self._compiled:
                self._in_kernels(chart, zoom)
            obstacle = self._in_solvers(chart, zoom, self.stages) or obstacle
        whole, chart = chart, self._open(chart)
        for point in (chart[k : k + 1] for k in range(len(chart))):
            advice = ""
            if cover.needs_contacts:
                obstacle = self._with_tangents(point, zoom, point.coordinates) or obstacle
            self._in_solvers(point, zoom, self.plan.split_at(self._first_stages, point.coordinates[0]))
            if len(self._open(point)):
                from polyconvex._envelope.rungs.columns import search_point  # loads scipy.optimize

                atoms, advice = search_point(self.brackets, cover, point)
                if cover.needs_contacts and len(atoms) > 1:
                    self._with_tangents(point, zoom, atoms)
            if len(self._open(point)):
                self.brackets.explain(
                    point.indices, why_open(self.brackets, self.plan, self.stages, point, obstacle, advice)
                )
        self._resolve_faint(whole, zoom)

    def _resolve_faint(self, chart: Chart, zoom: int) -> None:
        """The kernels settle for a wider bracket than a conic solver reaches, so that comes first."""
        brackets, plan, cover = self.brackets, self.plan, self.plan.cover(zoom)
        if self._compiled and not cover.needs_contacts:
            chart = chart[faint.is_unresolved(brackets, cover.frame, chart)]
            wide = chart[~brackets.closed(chart.indices, conic.FINE)]
            for stage in self._first_stages[:1] if len(wide) else ():
                if not isinstance(relaxation := plan.relaxation(stage, zoom), Failure):
                    route = plan.route(stage, relaxation, "conic")
                    for k, target in enumerate(minor_values(cover.problem)(wide.coordinates)):
                        conic.solve_point(brackets, cover.frame, wide[k : k + 1], target, relaxation, route)
        faint.resolve(brackets, cover, chart)

    @property
    def _first_stages(self) -> list[Stage]:
        return [s for s in self.stages if s.truncation.order == self.stages[0].truncation.order]

    def _with_tangents(self, point: Chart, zoom: int, contacts: Array) -> str:
        touching = tuple(map(tuple, contacts.tolist()))
        return self._in_solvers(point, zoom, [replace(s, contacts=touching) for s in self._first_stages])

    def _in_kernels(self, chart: Chart, zoom: int) -> None:
        from polyconvex._envelope.rungs import compiled

        plan, stages = self.plan, self._first_stages
        for stage in self.stages:
            # A stray failure is no reason to set up a higher order.
            if len(chart := self._open(chart)) < (1 if stage in stages else 6):
                return
            relaxation = plan.relaxation(stage, zoom)
            if isinstance(relaxation, Failure) or not (packed := compiled.packed(relaxation, plan.isotropic)):
                continue
            key = (stage, zoom, len(relaxation.pieces))
            job = compiled.Job(
                relaxation,
                packed,
                plan.shape,
                minor_values(plan.problem(zoom)),
                plan.route(stage, relaxation, "compiled"),
                patience=0.3 if stage.basis is not None else 1.0,
                recall=partial((self.previous or WarmStarts(0, plan.isotropic)).recall, key),
                remember=partial(self.warm_starts.remember, key),
            )
            compiled.solve_batch(self.brackets, plan.frame(zoom), chart, job)

    def _in_solvers(self, chart: Chart, zoom: int, stages: list[Stage]) -> str:
        """Returns why the last stage that was needed could not be set up, if it could not."""
        brackets, plan, obstacle = self.brackets, self.plan, ""
        for stage in stages:
            infinite.settle_outside(brackets, plan, zoom, chart, stage)
            if not len(chart := self._open(chart)):
                break
            stage = plan.adapted(stage, chart.coordinates)
            relaxation = plan.relaxation(stage, zoom)
            if isinstance(relaxation, Failure):
                if stage.basis is None or stage == stages[-1]:
                    if not obstacle:
                        infinite.settle_unbounded(brackets, plan, zoom, chart)
                    obstacle = relaxation.reason
                continue
            route, misses = plan.route(stage, relaxation, "conic"), 0
            projects = plan.reduce and relaxation.projector and relaxation.direct and not plan.isotropic
            for k, target in enumerate(minor_values(plan.problem(zoom))(chart.coordinates)):
                point = (brackets, plan.frame(zoom), chart[k : k + 1], target, relaxation, route)
                if not (projects and conic.project_point(*point)):
                    conic.solve_point(*point)
                misses += not brackets.closed(chart.indices[k])
                if stage.basis is not None and stage != stages[-1] and misses > 2 + k / 2:
                    break  # this basis is too small for this energy
        return obstacle
