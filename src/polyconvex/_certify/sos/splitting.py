"""Ways to make a problem smaller before any semidefinite program: sums, and changes of variables."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from flint import fmpq, fmpq_mat

from polyconvex._algebra.elimination import null_space
from polyconvex._algebra.polynomials import Poly, as_rows, combination
from polyconvex._certify.curved_part import curved_part
from polyconvex._certify.sos.normal_form import exact_centre
from polyconvex._energy.model import EnergyModel
from polyconvex._errors import InputError
from polyconvex._language.expansion import Expander
from polyconvex._language.parameters import read_parameters
from polyconvex._language.problem import Problem
from polyconvex._language.rewriting import substituted
from polyconvex._language.syntax import Node, parse_formula
from polyconvex._proofs.variables import matrix_shape
from polyconvex._reports.documents import Step, texts

_MAX_TERMS = 12


class Substitution(NamedTuple):
    """The problem in G, where F = LGR + A, and the step that says so; it lacks only its "then"."""

    problem: Problem
    step: Step


def written_terms(W: EnergyModel) -> list[Poly]:
    """The terms of the energy as its text has them, which is usually one for each physical effect."""
    ring = W.problem.ring
    expander = Expander(ring, W.shape, read_parameters(W.params, ring))
    try:
        found = list(_terms(parse_formula(W.text), expander))
    except InputError:  # the second expansion passed the limit on work
        return []
    return found if len(found) <= _MAX_TERMS else []


def _terms(node: Node, expander: Expander) -> Iterator[Poly]:
    if node.kind == "sum":
        for operator, child in zip(("+", *node.operators), node.children, strict=True):
            yield from (-term if operator == "-" else term for term in _terms(child, expander))
        return
    whole = expander.scalar(node)
    for child in node.children if node.kind == "product" else ():
        value = expander.matrix(child) if child.kind == "sum" else []
        if len(value) == 1 == len(value[0]) and whole != 0:
            ratio = whole.leading_coefficient() / value[0][0].leading_coefficient()
            if ratio * value[0][0] == whole:
                yield from (ratio * term for term in _terms(child, expander))
                return
    yield whole


def centred(problem: Problem) -> Substitution | None:
    """The problem seen from its centre, where a pair of wells becomes an even function."""
    shape, centre = matrix_shape(problem.ring), exact_centre(problem)
    if shape is None or centre is None:
        return None
    return _substituted(problem, _identity(shape[0]), _identity(shape[1]), centre)


def narrowed(problem: Problem) -> Substitution | None:
    """The problem in axes along which it depends on fewer rows or columns, as |Fa|⁴ does on one."""
    shape = matrix_shape(problem.ring)
    if shape is None:
        return None
    core = curved_part(problem)
    slopes = as_rows([core.derivative(i) for i in range(problem.variables)], shape)
    left, right = _idle_axes(list(zip(*slopes, strict=True))), _idle_axes(slopes)
    if left == _identity(shape[0]) and right == _identity(shape[1]):
        return None
    return _substituted(problem, left.transpose(), right, [fmpq(0)] * problem.variables)


def _idle_axes(slopes: Sequence[Sequence[Poly]]) -> fmpq_mat:
    """The identity, with rows replaced by the vectors v that have slopes·v = 0."""
    rows = [[p[e] for p in row] for row in slopes for e in sorted({e for p in row for e in p.monoms()})]
    axes = _identity(len(slopes[0])).tolist()
    for vector in null_space(rows) if rows else []:
        axes[max(j for j, value in enumerate(vector) if value)] = vector
    return fmpq_mat(axes)


def _identity(side: int) -> fmpq_mat:
    return fmpq_mat([[int(i == j) for j in range(side)] for i in range(side)])


def _substituted(problem: Problem, left: fmpq_mat, right: fmpq_mat, offset: Sequence[fmpq]) -> Substitution:
    (m, n), ring = (left.nrows(), right.nrows()), problem.ring
    values = [
        offset[i * n + j]
        + combination((left[i, a] * right[b, j] for a in range(m) for b in range(n)), ring.gens(), ring)
        for i in range(m)
        for j in range(n)
    ]
    matrices = {"left": left.tolist(), "right": right.tolist(), "offset": as_rows(offset, (m, n))}
    step = {"step": "substitution"} | {key: texts(rows) for key, rows in matrices.items()}
    return Substitution(substituted(problem, values, problem.minors), step)
