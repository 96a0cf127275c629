"""The public `minimise`."""

import numbers
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from polyconvex._algebra.floats import Array
from polyconvex._energy.energy import Energy, checked_energy, model_of
from polyconvex._errors import InputError
from polyconvex._fem.discretisation import Discretisation
from polyconvex._fem.equilibrium import Descent, Response, State
from polyconvex._fem.errors import ConvergenceError, OpenBracketError
from polyconvex._fem.material import RelaxedMaterial
from polyconvex._fem.plane_strain import for_energy, resized
from polyconvex._fem.solution import MeshSolution as MeshSolution
from polyconvex._language.shapes import is_whole
from polyconvex._runtime.activities import doing
from polyconvex._runtime.progress import shown

_ON_THE_WAY = 1e-3  # the residual at which a load step before the last one is good enough
_ROUND_OFF = 1e-9


def minimise(
    W: Energy | RelaxedMaterial,
    mesh: Any,
    boundary: Any,
    *,
    traction: Any = None,
    body_force: Any = None,
    steps: int = 1,
    start: Any = None,
    tol: float = 1e-5,
    max_iterations: int = 200,
    relaxed: bool = True,
    progress: bool = False,
) -> MeshSolution:
    """Minimise the integral of the envelope of W at I + ∇u, over displacements u with given boundary values.

    `mesh` is a scikit-fem mesh or vector basis. `boundary` is a function of x, of shape (dimension, nodes),
    that gives the components of u on the whole boundary. Or it maps parts of the boundary, by name or by a
    test on x, to such functions or to constants. A component that is None stays free, as does the rest.

    `traction` maps parts of the boundary to forces on a unit of undeformed area, and `body_force` acts on a
    unit of undeformed volume. Both are given like displacements, and keep their directions as the body moves.

    The data is reached in `steps` equal load steps from `start`: a function of x, an array (nodes, dimension)
    or an earlier solution. `relaxed=False` minimises W itself. Raises ConvergenceError if the residual does
    not fall to `tol` within `max_iterations` Newton steps for each load step.
    """
    _check_options(steps, tol, max_iterations, relaxed, progress)
    material = W if isinstance(W, RelaxedMaterial) else None
    energy = material.W if material else checked_energy(W)
    if material and material.rescale:
        raise InputError(
            "a material that rescales F resists no change of volume, and minimise has no mixed formulation; "
            "use FElupe's SolidBodyNearlyIncompressible"
        )
    space = Discretisation(mesh)
    if energy.shape != (space.dimension,) * 2 and (space.dimension, energy.shape) != (2, (3, 3)):
        raise InputError(
            f"an energy of shape {energy.shape} does not fit a mesh of dimension {space.dimension}"
        )
    target = space.prescribed(boundary)
    load, first_load = space.loads(traction, body_force), np.zeros(space.size)
    earlier = start if isinstance(start, MeshSolution) else None
    start = earlier.displacement if earlier else start
    u = space.interpolated(0 if start is None else start)
    if earlier:
        first_load[space.dofs.T] = earlier.load
    respond = (
        partial(_relaxed, material or RelaxedMaterial(energy, rescale=False))
        if relaxed
        else partial(_unrelaxed, energy)
    )
    descent = Descent(space, np.isnan(target), respond, energy.scale)

    increment, iterations = descent.extended(target - u) / steps, 0
    status = "preparing the material"
    with shown(progress), doing("minimising", lambda: status):
        for step in range(1, steps + 1):
            where, goal = f"load step {step} of {steps}", tol if step == steps else max(tol, _ON_THE_WAY)
            state = descent.state(u + increment, load + (first_load - load) * (1 - step / steps))
            iterates = _iterates(descent, state, goal, max_iterations, where, step == steps)
            for count, state in enumerate(iterates):
                status = f"{where}, iteration {count}, residual {state.residual:.1e}"
            u, iterations = state.u, iterations + count
    if progress:
        sys.stderr.write(f"{status}\n")
    response = state.response
    fields = state.F, response.stress, response.density, response.envelope
    nodal = space.dofs.T
    return MeshSolution(space.basis, u[nodal], *fields, iterations, state.residual, energy, load[nodal])


def _iterates(
    descent: Descent, state: State, goal: float, most: int, where: str, polish: bool
) -> Iterator[State]:
    """Newton's iterates up to the goal, and with `polish` beyond it for as long as they converge fast."""
    if not np.isfinite(state.energy + state.residual):
        raise ConvergenceError(
            f"{where} starts where the energy is {state.energy:.6g} and the stress undefined. "
            "Try more steps, or a start inside the energy's domain"
        )
    count, before = 0, np.inf
    yield state
    try:
        while state.residual > goal:
            if count == most:
                raise ConvergenceError("max_iterations was reached")
            count, before, state = count + 1, state.residual, descent.step(state)
            yield state
    except ConvergenceError as error:
        raise ConvergenceError(
            f"no convergence in {where}: {error} after {count} iterations, with the residual at "
            f"{state.residual:.2e} for a goal of {goal:.2e} and the energy at {state.energy:.10g}. "
            "Try more steps or iterations, or a larger tol"
        ) from None
    # At small strains all stresses are far below W.scale, and the goal alone would say little.
    with suppress(ConvergenceError, OpenBracketError):
        while polish and count < most and _ROUND_OFF < state.residual < before / 5:
            count, before, state = count + 1, state.residual, descent.step(state)
            if state.residual < before:
                yield state


def _relaxed(material: RelaxedMaterial, F: Array) -> Response:
    result, shape = material.evaluate(F), F.shape[-2:]
    with np.errstate(invalid="ignore"):
        width = result.upper - result.lower
    return Response(
        result.value, width, resized(result.stress, shape), lambda: resized(result.tangent, shape * 2), result
    )


def _unrelaxed(W: Energy, F: Array) -> Response:
    matrices, shape = for_energy(F, W.shape), F.shape[-2:]
    density = W(matrices)  # refuses entries that would overflow
    _, stress, tangent = model_of(W).jets(matrices)
    return Response(
        density, np.zeros_like(density), resized(stress, shape), lambda: resized(tangent, shape * 2)
    )


def _check_options(steps: Any, tol: Any, max_iterations: Any, relaxed: Any, progress: Any) -> None:
    for name, count in (("steps", steps), ("max_iterations", max_iterations)):
        if not (is_whole(count) and count >= 1):
            raise InputError(f"{name} must be a positive whole number, not {count!r}")
    if isinstance(tol, bool) or not isinstance(tol, numbers.Real) or not 0 < float(tol) < 1:
        raise InputError(f"tol must be a number between 0 and 1, not {tol!r}")
    for name, flag in (("relaxed", relaxed), ("progress", progress)):
        if not isinstance(flag, bool | np.bool_):
            raise InputError(f"{name} must be True or False, not {flag!r}")
