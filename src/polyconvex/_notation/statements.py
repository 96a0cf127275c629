"""Cutting tokens into the energy and its named parts."""

import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

from polyconvex._language.tokens import Token, pointing
from polyconvex._notation.latex import LATEX, LatexScanner
from polyconvex._notation.scanner import Scanner
from polyconvex._notation.spelling import BOLD, unmarked

ENERGY = re.compile(r"!?(?:(?:[WwUf]|[Pp][sh]i)(?:bar|hat|tilde)?(?:_\w+|[0-9]*|iso|vol|dev)|[Ee]nergy|SEF)")
_NAMES = ("name", "letters")
_OPENING, _CLOSING = "([{⟨", ")]}⟩"
# What Python makes of \frac, \boldsymbol, \right, \text and their like in a string without r.
_ESCAPED = re.compile(r"[\a\b\f\v][a-z]{2}|\right|\text|\theta|\times|\tfrac")


class Statement(NamedTuple):
    """`head(formals) = body`, or a body alone."""

    head: Token | None
    formals: tuple[str, ...]
    body: list[Token]


def scanned(text: str) -> list[Token]:
    if match := _ESCAPED.search(text):
        advice = "this looks like LaTeX that lost a backslash; write r\"…\" in Python, or '…' in a model file"
        raise pointing(advice, text, *match.span())
    return (LatexScanner if LATEX.search(text) else Scanner)(text).tokens()


def statements(text: str) -> list[Statement]:
    """A line ends a statement if a definition follows, or among plain ones if no operator joins the next."""
    lines = list(_lines(scanned(text)))
    heads = [_head(line) for _, line in lines]
    alone = not any(heads[1:]) and not (heads and heads[0] and not ENERGY.fullmatch(lines[0][1][0].text))
    joins = alone or LATEX.search(text)
    found: list[Statement] = []
    for (separator, line), head in zip(lines, heads, strict=True):
        if head:
            formals = tuple(token.text.rstrip("_") for token in line[2 : head - 2] if token.kind in _NAMES)
            found.append(Statement(line[0], formals, line[head:]))
        elif not found or separator.text == ";":
            found.append(Statement(None, (), line))
        elif separator.text != "\n":
            found[-1].body.extend([separator, *line])
        elif joins or not found[-1].body or _is_joined(found[-1].body[-1], line[0]):
            found[-1].body.extend(line)
        else:
            found.append(Statement(None, (), line))
    for statement in found:
        if statement.head and not statement.body:
            raise pointing("this definition is empty", text, statement.head.start, statement.head.end)
    return found


def spelt_out(tokens: list[Token], is_known: Callable[[str], bool]) -> list[Token]:
    """With each run of letters as one name, or as a product if only its single letters are known."""
    found = []
    for token in tokens:
        if token.kind != "letters":
            found.append(token)
            continue
        weight, names = BOLD * token.text.startswith(BOLD), [token.text]
        if not is_known(token.text):
            letters = [weight + x for x in re.findall(r"[A-Za-z][0-9]*(?:_\w+)?", unmarked(token.text))]
            names = letters if all(map(is_known, letters)) else names
        found += [token._replace(kind="name", text=name) for name in names]
    return found


def _lines(tokens: list[Token]) -> Iterator[tuple[Token, list[Token]]]:
    """The stretches between separators outside brackets, each with the strongest separator before it."""
    depth, separator, line = 0, Token("break", ";", 0, 0), list[Token]()
    for token in tokens:
        depth += (token.text in _OPENING) - (token.text in _CLOSING)
        if depth > 0 or not (token.kind == "break" or token.text in (",", "and")):
            line += [token] * (token.text != "\n")
        elif line:
            yield separator, line
            separator, line = token, []
        elif token.text == ";" or separator.text == "\n":
            separator = token
        elif token.text == "\n" and separator.text == ",":
            separator = token._replace(text=";")
    if line:
        yield separator, line


def _head(line: list[Token]) -> int:
    """The number of tokens in `name(x, y) =` at the start of the line, or 0."""
    signs = "".join("n" if token.kind in _NAMES else token.text[0] * len(token.text) for token in line[:40])
    match = re.match(r"n(?:\(n(?:[,;]n)*\)|\[n(?:,n)*\])?=(?!=)", signs)
    return match.end() if match else 0


def _is_joined(last: Token, first: Token) -> bool:
    ends = last.kind != "symbol" or last.text in (*_CLOSING, "|", "‖", ".T", "'", "°", "₊", "_F")
    return not ends or (first.kind == "symbol" and first.text not in (*_OPENING, "|", "‖"))
