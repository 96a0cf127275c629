"""A checked proof as an argument that a person can follow: in LaTeX, or in Markdown for notebooks."""

import re
from collections.abc import Iterator
from typing import Any

from flint import fmpq

from polyconvex._algebra.minors import minors_of
from polyconvex._algebra.polynomials import Ring, ring_of
from polyconvex._algebra.precision import ball_precision
from polyconvex._language.balls import Real
from polyconvex._language.definition import Definition
from polyconvex._proofs.bounds import check_violation
from polyconvex._proofs.boxes.cases import cases_of
from polyconvex._proofs.composition.formulas import variable_name
from polyconvex._proofs.meter import Meter
from polyconvex._proofs.variables import lifted_names, lifted_ring, matrix_shape, pair_ring
from polyconvex._reports.arguments import argument, case_lines
from polyconvex._reports.squares import explicit_squares
from polyconvex._reports.statements import statement
from polyconvex._reports.typesetting import Formula, Piece, Verbatim, latex, markdown, math, math_matrix

_COMMA = ", \\allowbreak "


def document_latex(W: Definition, document: dict[str, Any]) -> str:
    return latex(_argument(W, document))


def notebook_markdown(W: Definition, document: dict[str, Any]) -> str:
    return markdown(_argument(W, document))


def _argument(W: Definition, document: dict[str, Any]) -> Iterator[Piece]:
    yield "Claim."
    yield Verbatim(statement(W, document))
    names = _COMMA.join(map(math, lifted_names(W.outline.ring)))
    yield f"Proof. Write $p(F)$ for the minors of $F$, in the order ${names}$."
    step, kind = document["certificate"], document["claim"]["kind"]
    if step["step"] == "box":
        yield from _box(W, document["claim"]["over"], step)
    elif kind == "polyconvex":
        yield from _single_energy(W, step)
    elif kind == "envelope":
        yield from _bracket(W, step, document["claim"]["envelope"] == "convex")
    else:
        yield from _counterexample(W, step)


def _box(W: Definition, over: dict[str, Any], step: dict[str, Any]) -> Iterator[Piece]:
    cases = cases_of(W, over, step, Meter())
    opening, *lines = case_lines(cases)
    yield opening.replace("W", "$W$").replace(">= 0", "$\\ge 0$")
    for k, (case, line, proof) in enumerate(zip(cases, lines, step["cases"], strict=True), start=1):
        yield f"Case {k}. Here $W$ stands for"
        yield Verbatim(line.strip())
        yield from _single_energy(case, proof)


def _single_energy(W: Definition, step: dict[str, Any]) -> Iterator[Piece]:
    return _composed(W, step) if step["step"] == "composed" else _polyconvex(step, W.problem.ring, "W")


def _composed(W: Definition, step: dict[str, Any]) -> Iterator[Piece]:
    """Steps are numbered 1, 1.1, 1.2 and so on, each resting on those under it."""
    counters: list[int] = []
    for line in argument(step, variable_name(W.params)):
        *counters, last = [*counters, 0][: line.depth + 1]
        counters.append(last + 1)
        yield Verbatim(f"{'.'.join(map(str, counters))}. {line.text}")
        if line.polynomial:
            yield "Call that polynomial $f$."
            yield from _polyconvex(line.polynomial, W.outline.ring, "f")


def _polyconvex(step: dict[str, Any], ring: Ring, f: str) -> Iterator[Piece]:
    """`f` is the name of the function that the step is about."""
    match step["step"]:
        case "domain":
            yield (
                "The equations of the domain are affine in the minors, and each of its inequalities reads "
                "$c_i \\le 0$ with $c_i$ polyconvex. So the domain is a polyconvex set, and it is enough "
                "that $W$ agrees with a polyconvex function on it."
            )
            for i, proof in enumerate(step["inequalities"], start=1):
                yield f"Inequality {i}: $c_{{{i}}}$ is polyconvex."
                yield from _polyconvex(proof, ring, f"c_{{{i}}}")
            yield "The energy."
            yield from _polyconvex(step["then"], ring, f)
        case "sum":
            names = [f"{{{f}}}_{{{i + 1}}}" for i in range(len(step["terms"]))]
            yield f"A sum of polyconvex functions is polyconvex, and ${f} = {' + '.join(names) or 0}$."
            for name, term in zip(names, step["terms"], strict=True):
                yield Formula(f"{name} = {math(term['energy'])}")
                yield from _polyconvex(term["then"], ring, name)
        case "substitution":
            new = f"\\tilde{{{f}}}"
            left, right, offset = (math_matrix(step[key]) for key in ("left", "right", "offset"))
            yield "An invertible change of variables of this form keeps polyconvexity, so consider"
            yield Formula(
                f"{new}(F) = {f}(LFR + F_0), \\quad L = {left}, \\quad R = {right}, \\quad F_0 = {offset}."
            )
            yield from _polyconvex(step["then"], ring, new)
        case "isotropic":
            new = "\\Phi"
            yield (
                f"${f}$ is isotropic. By {step['theorem']}, it is enough to consider "
                f"${new}(\\nu) = {f}(\\mathrm{{diag}}\\, \\nu)$, where $p$ lists the minors "
                "$\\nu_{1}$, $\\nu_{12} = \\nu_1 \\nu_2$ and so on."
            )
            yield from _polyconvex(step["then"], _diagonal_ring(ring), new)
        case "lifted":
            yield f"${f} = g \\circ p$ for"
            yield Formula(f"g = {math(step['g'])}")
            if step.get("ideal"):
                yield "up to the following, which is zero on the domain:"
                yield from _ideal(step["ideal"])
            yield "This $g$ is convex on the domain, as its Hessian form at $z$ along $dz$ shows:"
            yield from _identity("\\nabla^2 g(z)[dz, dz]", step["nonnegative"], lifted_ring(ring))
        case "first-order":
            y, h = "YH" if matrix_shape(ring) else "yh"
            yield f"At each ${y}$, an affine function of the minors touches ${f}$ from below. Its slope is"
            for name, part in zip(lifted_names(ring), step["q"], strict=True):
                yield Formula(f"q_{{{math(name)}}}({y}) = {math(part)}")
            yield "because"
            left = f"{f}({y} + {h}) - {f}({y}) - \\langle q({y}), p({y} + {h}) - p({y}) \\rangle"
            yield from _identity(left, step["nonnegative"], pair_ring(ring))


def _identity(left: str, certificate: dict[str, Any], ring: Ring) -> Iterator[Piece]:
    if roots := certificate.get("multiplier"):
        left = f"({' + '.join(f'({math(root)})^2' for root in roots)}) \\, ({left})"
    squares = list(explicit_squares(certificate, ring))
    yield Formula(f"{left} =" if squares or certificate.get("ideal") else f"{left} = 0")
    for i, square in enumerate(squares):
        weight = "" if square.weight == "1" else f"{math(square.weight)} \\, "
        factors = "".join(f"({math(factor)}) \\, " for factor in square.factors)
        yield Formula(f"{'{} + ' if i else ''}{weight}{factors}({math(square.polynomial)})^2")
    yield from _ideal(certificate.get("ideal", []))
    if certificate.get("ideal") or any(square.factors for square in squares):
        yield "On the domain, each factor before a square is at least 0, and each product without one is 0."


def _ideal(terms: list[dict[str, str]]) -> Iterator[Piece]:
    for term in terms:
        yield Formula(f"{{}} + ({math(term['equation'])}) \\, ({math(term['times'])})")


def _counterexample(W: Definition, step: dict[str, Any]) -> Iterator[Piece]:
    measure, at_mean = check_violation(W, step, Meter())
    yield from _atoms(step)
    yield "The minors of the atoms average to those of their mean:"
    means = _COMMA.join(math(str(minor)) for minor in minors_of(measure.mean))
    yield Formula(
        f"Y = {math_matrix(measure.mean)}, \\quad \\textstyle \\sum_i w_i \\, p(Z_i) = p(Y) = ({means})."
    )
    yield "So a polyconvex energy would satisfy Jensen's inequality. But"
    value = "+\\infty" if at_mean is None else _real(at_mean)
    yield Formula(f"\\textstyle \\sum_i w_i \\, W(Z_i) = {_real(measure.average)} < {value} = W(Y).")
    if len(measure.atoms) == 2:
        yield "The difference $Z_1 - Z_2$ has rank one, so $W$ is not even rank-one convex."


def _real(value: Real) -> str:
    if isinstance(value, fmpq):
        return math(str(value))
    with ball_precision():
        return re.sub(r"e\+?(-?[0-9]+)", r" \\cdot 10^{\1}", value.str(30)).replace("+/-", "\\pm")


def _atoms(step: dict[str, Any]) -> Iterator[Piece]:
    yield "Take these weights and atoms."
    for i, (weight, atom) in enumerate(zip(step["weights"], step["atoms"], strict=True), start=1):
        yield Formula(f"w_{{{i}}} = {math(weight)}, \\quad Z_{{{i}}} = {math_matrix(atom)}")


def _bracket(W: Definition, step: dict[str, Any], convex: bool) -> Iterator[Piece]:
    if convex:
        yield "For the convex envelope, only the entries count among the minors."
    if "upper" in step:
        yield from _atoms(step["upper"])
        yield "Their minors average to those of $F$, and their energies to no more than the upper bound."
    if "lower" in step:
        lower, ring, argument = step["lower"], W.problem.ring, "F"
        if lower["step"] == "isotropic":
            yield (
                f"$W$ is isotropic. By {lower['theorem']}, a minorant on diagonal matrices gives one on all, "
                "if we apply it to the principal minors of $LFR$, with the rotations"
            )
            yield Formula(f"L = {math_matrix(lower['left'])}, \\quad R = {math_matrix(lower['right'])}.")
            lower, ring, argument = lower["then"], _diagonal_ring(ring), "\\mathrm{diag}\\, \\nu"
        yield "The lower bound follows from $v + \\langle u, p \\rangle$ at the given matrix, where"
        yield Formula(f"(v, u) = ({_COMMA.join(map(math, lower['coefficients']))}),")
        yield "because, with 0 in place of $W$ if that bound is infinite,"
        for case in lower.get("cases", [lower]):
            if "signs" in case:
                yield f"where the variables have the signs $({', '.join(case['signs'])})$:"
            yield from _identity(f"W({argument}) - v - \\langle u, p \\rangle", case["nonnegative"], ring)


def _diagonal_ring(ring: Ring) -> Ring:
    return ring_of(f"nu{i + 1}" for i in range((matrix_shape(ring) or (0, 0))[0]))
