"""Relaxations in the sparse SDPA format, for other people's solvers."""

import os
from collections.abc import Iterator
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from polyconvex._algebra.floats import Array
from polyconvex._energy.energy import Energy, model_of
from polyconvex._energy.matrices import checked_matrices
from polyconvex._energy.problem_values import minor_values
from polyconvex._envelope.api import check_relaxation_options
from polyconvex._envelope.charts import Chart, isotropic_chart
from polyconvex._envelope.plan import plan_for
from polyconvex._errors import InputError, TooLarge
from polyconvex._io.atomic import write_text
from polyconvex._sos.budget import MAX_BYTES, memory_excess, predicted_bytes
from polyconvex._sos.gram_space import GramSpace, gram_space
from polyconvex._sos.minorants import Truncation, minorant_identity, plain_size

FORMAT_VERSION = 1


def export_sdpa(
    W: Energy,
    F: ArrayLike,
    path: str | os.PathLike[str],
    *,
    order: int | None = None,
    kind: Literal["polyconvex", "convex"] = "polyconvex",
    reduce: bool = True,
) -> None:
    """Write the relaxation of one order at one matrix F. Its optimal value is the lower bound of that order.

    The default order is the least. The file may hold a problem far larger than `envelope` would solve.
    """
    model = model_of(W)
    matrix = checked_matrices(F, model.shape)
    if not model.is_polynomial:
        raise InputError("only the relaxations of polynomial energies can be exported")
    model.check_range(matrix)
    if matrix.ndim != 2:
        raise InputError("an SDPA file holds the relaxation at one matrix F, not at a batch")
    check_relaxation_options(order, kind, reduce)
    plan, point = plan_for(model, kind, bool(reduce)), matrix.reshape(1, -1)
    zoom = int(plan.frame().zooms(point, model.scale)[0])
    frame, problem, truncation = plan.frame(zoom), plan.problem(zoom), Truncation(plan.checked_order(order))
    if (needed := predicted_bytes(plain_size(problem, truncation)[0], 0)) > MAX_BYTES:
        raise InputError(f"order {truncation.order} is too high: {memory_excess(needed)}")
    try:
        space = gram_space(minorant_identity(problem, truncation))
    except TooLarge as error:
        raise InputError(f"the relaxation of order {truncation.order} is too large: {error}") from None
    if space is None:
        raise InputError(
            f"the relaxation of order {truncation.order} is infeasible on sight: its bound is -inf"
        )
    chart = Chart(np.zeros(1), frame.inward(point))
    chart = isotropic_chart(chart, model.shape[0]) if plan.isotropic else chart
    target = minor_values(problem)(chart.coordinates[0]) * float(frame.unit)
    comments = [
        f'"polyconvex relaxation, version {FORMAT_VERSION}: {kind} envelope, order {truncation.order}',
        f'"W = {" ".join(model.text.split())[:200]}',
    ]
    write_text(path, "\n".join([*comments, *_lines(space, target), ""]))


def _lines(space: GramSpace, target: Array) -> Iterator[str]:
    """max ⟨F₀, Y⟩ subject to ⟨Fᵢ, Y⟩ = cᵢ, where Y holds the Gram matrices and a last block fixed at 1.

    That block carries the objective's constant, for which the format has no place.
    """
    slice_, size = space.slice, len(target)
    sides = [side for side in slice_.sides if side]
    places = [
        f"{b} {i + 1} {j + 1}" for b, side in enumerate(sides, 1) for i in range(side) for j in range(i, side)
    ]
    halves, last, count = 2 - slice_.identity, f"{len(sides) + 1} 1 1", len(slice_.right) + 1
    yield from (
        str(count),
        str(len(sides) + 1),
        " ".join(str(side if side > 1 else -1) for side in (*sides, 1)),
    )
    yield " ".join(map(repr, [*slice_.right.tolist(), 1.0]))
    for entry, cost in zip(space.parameters, space.free_directions[:size].T @ target, strict=True):
        if cost:
            yield f"0 {places[entry]} {float(cost / halves[entry])!r}"
    yield f"0 {last} {float(space.free_offset[:size] @ target)!r}"
    equations = slice_.equations.tocoo()
    for row, entry, value in zip(equations.row, equations.col, equations.data, strict=True):
        yield f"{row + 1} {places[entry]} {float(value / halves[entry])!r}"
    yield f"{count} {last} 1.0"
