"""Paragraphs, formulas and users' text as LaTeX or as Markdown. Users' text never becomes markup."""

import re
import textwrap
from collections.abc import Iterable
from typing import Any, NamedTuple, TypeAlias

_MAX_NOTEBOOK_CHARACTERS = 20_000
_PREAMBLE = r"""\documentclass{article}
\usepackage[margin=2cm]{geometry}
\usepackage{amsmath}
\setlength{\parindent}{0pt}
\setlength{\parskip}{1ex}
% Formulas are set as paragraphs, so that a long polynomial breaks across lines and pages.
\newcommand{\formula}[1]{{\raggedright\leftskip=4em\parindent=-2em\lineskip=4pt\lineskiplimit=4pt
  \indent$\displaystyle #1$\par}}
\begin{document}"""
_SYMBOLS = {"×": r"$\times$", "∞": r"$\infty$", "≤": r"$\le$", "≥": r"$\ge$"}


class Formula(NamedTuple):
    source: str


class Verbatim(NamedTuple):
    text: str


Piece: TypeAlias = str | Formula | Verbatim  # a string is our own prose, with mathematics between $ signs


def math(text: str) -> str:
    """A number, a variable or a polynomial that the checker has read."""
    text = re.sub(r"\^([0-9]+)", r"^{\1}", text)
    text = re.sub(r"M([0-9]+)_([0-9]+)", r"M_{\1,\2}", text)
    text = re.sub(r"(nu|[FYHyh])([0-9]+)", r"\1_{\2}", text).replace("nu", "\\nu")
    text = re.sub(r"([0-9]+)/([0-9]+)", _fraction, text)
    return re.sub(r"[0-9]{41,}", _breakable, text).replace("*", " ")


def math_matrix(rows: Iterable[Iterable[Any]]) -> str:
    lines = (" & ".join(str(entry) for entry in row) for row in rows)
    return "\\begin{pmatrix} " + " \\\\ ".join(lines) + " \\end{pmatrix}"


def latex(pieces: Iterable[Piece]) -> str:
    paragraphs = [_PREAMBLE]
    for piece in pieces:
        if isinstance(piece, Verbatim):
            piece = "{\\raggedright\\ttfamily " + "".join(map(_escaped, piece.text)) + "\\par}"
        elif isinstance(piece, Formula):
            piece = f"\\formula{{{piece.source}}}"
        # TeX has a limit on the length of an input line.
        paragraphs.append(textwrap.fill(piece, 110, break_long_words=False, break_on_hyphens=False))
    return "\n\n".join([*paragraphs, "\\end{document}\n"])


def markdown(pieces: Iterable[Piece]) -> str:
    paragraphs, length = [], 0
    for piece in pieces:
        if isinstance(piece, Verbatim):
            piece = f"```\n{piece.text}\n```"  # one line, and the energy language has no backtick
        elif isinstance(piece, Formula):
            piece = f"$\\displaystyle {piece.source}$"
        if (length := length + len(piece)) > _MAX_NOTEBOOK_CHARACTERS:
            paragraphs.append("The rest is too long to show here; `latex()` has all of it.")
            break
        paragraphs.append(piece.replace("\\allowbreak ", ""))  # not every notebook's renderer knows it
    return "\n\n".join(paragraphs)


def _fraction(match: re.Match[str]) -> str:
    return f"\\tfrac{{{match[1]}}}{{{match[2]}}}" if len(match[0]) <= 60 else f"({match[0]})"


def _breakable(match: re.Match[str]) -> str:
    return "\\allowbreak ".join(textwrap.wrap(match[0], 20))


def _escaped(character: str) -> str:
    if character in _SYMBOLS:
        return _SYMBOLS[character]
    if character.isalnum() or character in " ().,:;/=[]":
        return character
    return (
        f"\\symbol{{{ord(character)}}}\\allowbreak{{}}"
        if character in "+*"
        else f"\\symbol{{{ord(character)}}}"
    )
