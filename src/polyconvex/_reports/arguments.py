"""A checked proof by composition as a short argument, one line for each step."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from polyconvex._language.definition import Definition
from polyconvex._reports.statements import one_line

_LONGEST = 160  # characters of one formula; the proof file has all of it


class Line(NamedTuple):
    depth: int
    text: str
    polynomial: dict[str, Any] | None = None  # the certificate that the line refers to


def argument(root: dict[str, Any], variable: str) -> Iterator[Line]:
    # Where J ≥ 0 and then J > 0 is asked for, one line will do.
    for condition in {str(condition): condition for condition in root.get("domain", [])}.values():
        bounded = _short(condition["energy"])
        start = f"The domain keeps {bounded} below 0, and stays a polyconvex set"
        if condition["then"]["step"] == "affine":
            yield Line(0, f"{start}, as that is affine in the minors.")
        else:
            yield Line(0, f"{start}:")
            yield from _lines(bounded, condition["then"], variable, 1)
    yield from _lines("W", root["then"], variable, 0)


def case_lines(cases: Sequence[Definition]) -> Iterator[str]:
    yield (
        "For all these parameters, W is built by sums with weights >= 0, and by convex monotone functions, "
        "from constants, convex sums of powers of the stretches, and these polyconvex cases:"
    )
    yield from (f"  {_short(case.text)}" for case in cases)


def _lines(f: str, step: dict[str, Any], t: str, depth: int) -> Iterator[Line]:
    below = [(_short(term["energy"]), term["then"]) for term in step.get("terms", [])]
    match step["step"]:
        case "affine":
            text = f"{f} is affine in the minors."
        case "polynomial":
            yield Line(depth, f"{f} is a polynomial with an SOS certificate.", step["then"])
            return
        case "terms" | "maximum":
            text = f"{f} is {'a sum' if step['step'] == 'terms' else 'the maximum'} of polyconvex terms:"
        case "composition":
            inner, root, (low, high) = _short(step["inner"]), step.get("root", "1"), step["range"]
            text = f"{f} is h({inner}) for h({t}) = {_short(step['outer'])}, which is convex"
            text += f" in {_raised(t, root)}" if root != "1" else ""
            text += " and increasing" if step.get("then") else ""
            text += f" from {t} = {low} to {high}" if (low, high) != ("-inf", "inf") else ""
            text += f" while {_short(step['cut'])} is not negative" if step.get("cut") else ""
            text += ":" if step.get("then") else f"; and {inner} is affine in the minors."
            below = [(_raised(inner, root), step["then"])] if step.get("then") else []
        case "quotient":
            top, p, q = _short(step["numerator"]), step["p"], step["q"]
            text = f"{f} is {_raised('x', p)}/{_raised('y', q)} at x = {top}"
            text += f" and y = {_short(step['denominator'])}, which is convex and grows with x"
            text += f" since {p} >= {q} + 1:"
            below = [(top, step["then"])]
        case "norm":
            text = f"{f} is the length of a vector that is affine in the minors."
        case "distortion":
            text = f"{f} is convex and increasing in the largest root of u^3 - I1*u + 2*J, and in the same "
            text += "for cof F. That root is a convex function of the signed singular values."
        case "signed-stretches":
            text = f"{f} is isotropic and, by intervals, convex and increasing in s1 and s1 + s2 - s3 of "
            text += "F/J^(1/3), or in their powers 3/2 if J varies" if step["size"] == "1" else "cof F"
            text += ". Those are polyconvex."
        case _:
            matrix = "F" if step["size"] == "1" else "the matrix of 2×2 minors"
            kind = (
                ("a weighted sum of" if step["exponent"] == "1" else "a weighted norm of")
                if "exponent" in step
                else f"a sum of {_short(step['outer'])}, convex and increasing, over"
            )
            text = f"{f} is {kind} the singular values of {matrix}, and so convex in that matrix."
    yield Line(depth, text)
    for name, proof in below:
        yield from _lines(name, proof, t, depth + 1)


def _raised(base: str, exponent: str) -> str:
    def bracketed(text: str) -> str:
        return text if text.isalnum() else f"({text})"

    return base if exponent == "1" else f"{bracketed(base)}^{bracketed(exponent)}"


def _short(text: str) -> str:
    text = one_line(text)
    return text if len(text) <= _LONGEST else f"{text[:_LONGEST]} ..."
