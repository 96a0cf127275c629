"""The arrays that kernels write. Each field is annotated with its axes, and its type unless that is float."""

from functools import cache
from operator import itemgetter
from typing import Annotated, Any, NamedTuple

import numpy as np

from polyconvex._algebra.floats import Array
from polyconvex._kernels.certificates.data import Functions, Pencil


class Measure(NamedTuple):
    """Room for a pool of atoms. The first `used[0]` are in use."""

    used: Annotated[Array, "one", np.int64]
    pieces: Annotated[Array, "pool", np.int64]
    points: Annotated[Array, "pool variables"]
    weights: Annotated[Array, "pool"]
    forces: Annotated[Array, "pool constraints"]
    minorant: Annotated[Array, "size"]


class Models(NamedTuple):
    """W − ⟨λ, minors⟩ + penalty to second order at each atom, and room for working that out."""

    energies: Annotated[Array, "pool"]
    heights: Annotated[Array, "pool"]
    gradients: Annotated[Array, "pool variables"]
    hessians: Annotated[Array, "pool variables variables"]  # lower triangles
    factors: Annotated[Array, "pool variables variables"]  # Cholesky's, of the damped Hessians
    minors: Annotated[Array, "pool size"]
    minor_gradients: Annotated[Array, "pool variables size"]
    forces: Annotated[Array, "pool constraints"]
    normals: Annotated[Array, "pool constraints variables"]
    moves: Annotated[Array, "pool variables"]
    last_point: Annotated[Array, "variables"]
    monomials: Annotated[Array, "monomials"]
    table: Annotated[Array, "affine functions"]  # values, then gradients
    multipliers: Annotated[Array, "functions"]
    jet: Annotated[Array, "slots"]


class NewtonSpace(NamedTuple):
    compliance: Annotated[Array, "size size"]
    mismatch: Annotated[Array, "size"]
    tilt: Annotated[Array, "size"]  # the change of the minorant
    held: Annotated[Array, "size"]  # a minorant that is not to change
    changes: Annotated[Array, "pool"]  # of the weights
    free: Annotated[Array, "pool", np.int64]
    is_free: Annotated[Array, "pool", np.bool_]
    system: Annotated[Array, "pool pool"]
    solution: Annotated[Array, "pool"]


class Cloud(NamedTuple):
    """The normal distribution from which `explore` starts, and room for reading it off a moment matrix."""

    centre: Annotated[Array, "variables"]
    spread: Annotated[Array, "variables variables"]  # a Cholesky factor of the covariance
    second_moments: Annotated[Array, "affine affine"]
    moment_row: Annotated[Array, "width"]


class ConeSpace(NamedTuple):
    """For the pencil's operations, and for the certificates that are tried."""

    gram: Annotated[Array, "rows width"]
    factor: Annotated[Array, "width width"]  # Cholesky's, of one block
    half_product: Annotated[Array, "width width"]  # of two matrices out of three
    gathered: Annotated[Array, "width four entries"]
    entry_sums: Annotated[Array, "entries"]
    schur: Annotated[Array, "unknowns unknowns"]
    minorant: Annotated[Array, "size"]
    trial: Annotated[Array, "parameters"]
    mixed: Annotated[Array, "parameters"]


class PathSpace(NamedTuple):
    setbacks: Annotated[Array, "four", np.int64]  # for each stage, cold starts in a row that no repair ended
    objective: Annotated[Array, "unknowns"]
    central: Annotated[Array, "unknowns"]
    residual: Annotated[Array, "unknowns"]
    step: Annotated[Array, "unknowns"]
    moments: Annotated[Array, "rows width"]
    inverse: Annotated[Array, "rows width"]
    gram_step: Annotated[Array, "rows width"]
    moment_step: Annotated[Array, "rows width"]
    correction: Annotated[Array, "rows width"]


class RepairSpace(NamedTuple):
    """See `repair` for the letters."""

    basis_values: Annotated[Array, "weighted_basis"]
    touching: Annotated[Array, "width width"]  # orthonormal rows
    image: Annotated[Array, "width"]
    projector: Annotated[Array, "width width"]  # Π
    face: Annotated[Array, "width width"]  # K
    residual: Annotated[Array, "width width"]  # −R at δt = 0
    metric: Annotated[Array, "rows width"]  # B
    stiff_metric: Annotated[Array, "rows width"]  # A
    metric_squared: Annotated[Array, "width width"]
    weighted_residual: Annotated[Array, "rows width"]
    step: Annotated[Array, "unknowns"]


class AscentSpace(NamedTuple):
    lifted: Annotated[Array, "width width"]  # G + Π
    inverse: Annotated[Array, "width width"]
    gram_step: Annotated[Array, "width width"]
    gradient: Annotated[Array, "parameters"]
    last_gradient: Annotated[Array, "parameters"]
    direction: Annotated[Array, "parameters"]
    conditions: Annotated[Array, "conditions conditions"]
    forces: Annotated[Array, "conditions"]
    correction: Annotated[Array, "width width"]


class Workspace(NamedTuple):
    """All that one thread needs. Kernels pass it on as a `reference`."""

    functions: Functions
    pencil: Pencil
    measure: Measure
    models: Models
    newton: NewtonSpace
    cloud: Cloud
    cone: ConeSpace
    path: PathSpace
    repair: RepairSpace
    ascent: AscentSpace


class Answers(NamedTuple):
    """One row for each point. A row with `counts` above 0 holds a solved point, or a warm start."""

    rungs: Annotated[Array, "count", np.int64]
    parameters: Annotated[Array, "count parameters"]
    multipliers: Annotated[Array, "count size"]
    counts: Annotated[Array, "count", np.int64]
    pieces: Annotated[Array, "count atoms", np.int64]
    points: Annotated[Array, "count atoms variables"]
    weights: Annotated[Array, "count atoms"]
    forces: Annotated[Array, "count atoms constraints"]


def blank_workspace(functions: Functions, pencil: Pencil) -> Workspace:
    lengths, spaces = _lengths(functions, pencil), list(Workspace.__annotations__.values())[2:]
    return Workspace(functions, pencil, *(_zeros(space, lengths) for space in spaces))


def blank_answers(functions: Functions, pencil: Pencil, count: int) -> Answers:
    return _zeros(Answers, _lengths(functions, pencil) | {"count": count})


def _lengths(functions: Functions, pencil: Pencil) -> dict[str, int]:
    n, size, parameters = functions.variables, functions.size, len(pencil.anchor)
    rows, width = pencil.offset.shape
    return {
        "one": 1,
        "four": 4,
        "variables": n,
        "affine": 1 + n,
        "slots": 1 + n + n * (n + 1) // 2,
        "size": size,
        "constraints": functions.constraints,
        "functions": 1 + size + functions.constraints,
        "monomials": len(functions.parent),
        "atoms": size + 4,
        "pool": 6 * size + 32,
        "parameters": parameters,
        "rows": rows,
        "width": width,
        "weighted_basis": 1 + width,
        # A large pencil has no Schur complement, and only an orthonormal one has the ascent.
        "unknowns": 0 if pencil.large else parameters,
        "entries": 0 if pencil.large else int(np.diff(pencil.entry_start).max()),
        "conditions": min(parameters, 10 * width) if pencil.orthonormal else 0,
    }


def _zeros(record: Any, lengths: dict[str, int]) -> Any:
    return record(*[np.zeros(shape(lengths), *kind) for shape, kind in _fields(record)])


@cache
def _fields(record: Any) -> list[tuple[Any, list[Any]]]:
    """For each: what reads its shape off the lengths, and its type if it has one."""
    hints = (hint.__metadata__ for hint in record.__annotations__.values())
    return [(itemgetter(*axes.split()), kind) for axes, *kind in hints]
