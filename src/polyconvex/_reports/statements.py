"""A checked claim in words."""

from typing import Any

from polyconvex._language.definition import Definition
from polyconvex._language.tokens import FRACTIONS, tokens


def statement(W: Definition, document: dict[str, Any]) -> str:
    claim = document["claim"]
    subject = f"W(F) = {one_line(W.text)} on {W.shape[0]}×{W.shape[1]} matrices"
    over = claim.get("over", {})
    if fixed := [f"{name} = {value}" for name, value in W.params.items() if name not in over]:
        subject += ", with " + ", ".join(fixed)
    if W.domain:
        subject += f", taken as +∞ unless {' and '.join(map(one_line, W.domain))}"
        if any(sign in text.replace("<=", "").replace(">=", "") for text in W.domain for sign in "<>"):
            subject += " (strict signs read as ≤ and ≥)"
    subject += "," if fixed or W.domain else ""
    if claim["kind"] == "envelope":
        at = "[" + "; ".join(" ".join(row) for row in claim["at"]) + "]"
        bracket = f"[{claim['lower']}, {claim['upper']}]"
        return f"The {claim['envelope']} envelope of {subject} at F = {at} lies in {bracket}."
    ending = ", and so not polyconvex" if claim["kind"] == "not rank-one convex" else ""
    if over:
        ending = " for all " + " and ".join(_within(name, *ends) for name, ends in over.items())
    return f"{subject} is {claim['kind']}{ending}."


def _within(name: str, low: str, high: str) -> str:
    if low == high:
        return f"{name} = {low}"
    if high == "inf":
        return name if low == "-inf" else f"{name} ≥ {low}"
    return f"{name} ≤ {high}" if low == "-inf" else f"{low} ≤ {name} ≤ {high}"


def one_line(text: str) -> str:
    return " ".join(ascii_text(text).split())


def ascii_text(text: str) -> str:
    """A formula that parses, respelled for where only ASCII will do."""
    if text.isascii():
        return text
    written, end = "", 0
    for token in tokens(text, definition=True)[:-1]:
        piece = {"‖": "|", "×": "*"}.get(token.text, token.text)
        if token.kind == "fraction":
            piece = f"({'/'.join(FRACTIONS[piece])})"
        elif token.kind == "superscript":
            piece = f"^{piece}"
        apart = token.start > end or (written[-1:].isalnum() and piece[0].isalnum())
        written, end = written + " " * apart + piece, token.end
    return written.strip()
