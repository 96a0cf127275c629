"""From LaTeX to tokens. A run of letters has the kind "letters", since it may be a name or a product."""

import re

from polyconvex._language.limits import MAX_NESTING
from polyconvex._language.tokens import GREEK, Token
from polyconvex._notation.functions import function_named
from polyconvex._notation.scanner import Scanner
from polyconvex._notation.spelling import BOLD, DEGREE, EULER, TRANSPOSED, unmarked

LATEX = re.compile(r"\$|\\(?!\[[A-Z][A-Za-z]+\])")
_IGNORED = re.compile(
    r"[\s$~]|%.*(?=\n)|\\[ ,;:!>()[\]\n]|\\(?:label|tag\*?|hspace|[hv]?phantom)\{[^{}]*\}"
    r"|\\(?:begin|end)\{(?:equation|align|aligned|split|gather|gathered|multline|eqnarray|displaymath)\*?\}"
    r"|\\(?:left|right)\."
    r"|\\(?:displaystyle|textstyle|nonumber|notag|(?:no)?limits|rm|it|math(?:op|ord)|[bB]igg?m?)(?![A-Za-z])"
)
_LINE_END = re.compile(r"\n(?=[^\n=_^][^\n=]{0,200}=)")  # only before what could be a definition
_NORM_OPENS = re.compile(r"\\(?:left|[bB]igg?l)\s*(?:\\?\||\\l?[vV]ert(?![a-z]))|\\l[vV]ert(?![a-z])")
_NORM_CLOSES = re.compile(r"\\(?:right|[bB]igg?r)\s*(?:\\?\||\\r?[vV]ert(?![a-z]))|\\r[vV]ert(?![a-z])")
_SIZE = re.compile(r"\\(?:left|right|[bB]igg?[lr])(?![A-Za-z])")
_COMMAND = re.compile(r"\\(operatorname\*|[A-Za-z]+|.)", re.DOTALL)
_LETTERS = re.compile(r"[A-Za-z]+[0-9]*(?:bar)?")
_ENVIRONMENT = re.compile(r"\s*\{([A-Za-z]+)\}(?:(?<=array\})\{[lcr ]*\})?")
_GROUP = re.compile(r"\s*\{((?:[^{}]|\{(?:[^{}]|\{[^{}]*\})*\})*)\}")
_INDEX = re.compile(r"\s*(\\(?:text|math[a-z]{2})\s*\{[^{}]*\}|\\[A-Za-z]+|[0-9]+|.)")
_FONT = re.compile(r"\\(?:text[a-z]*|math[a-z]{2,4}|operatorname|rm|it)(?![A-Za-z])|\\[ ,;!]|[\\{}]")
_TRANSPOSE = re.compile(
    r"\\(?:top|intercal)(?![A-Za-z])|\\(?:math(?:rm|sf)|text)\s*\{\s*[Tt]\s*\}|\\(?:rm|sf) [Tt]\b"
)
_DEGREES = re.compile(r"\^\s*(?:\\circ|\{\s*\\circ\s*\})")
_LIMITS = re.compile(r"(?:\\limits|\s)*_\{([^{}]*)\}\s*\^\s*(?:\{\s*(\w+)\s*\}|([0-9](?![0-9])|[A-Za-z]))")
_SYMBOLS = {
    **dict.fromkeys(("le", "leq", "leqslant"), "<="), **dict.fromkeys(("ge", "geq", "geqslant"), ">="),
    **dict.fromkeys(("coloneqq", "equiv", "triangleq"), "="), **dict.fromkeys(("|", "Vert"), "‖"),
    "lt": "<", "gt": ">", "cdot": "·", "times": "×", "ast": "*", "div": "/", "colon": ":", "otimes": "⊗",
    "langle": "⟨", "rangle": "⟩", "vert": "|", "{": "(", "}": ")", "lbrace": "(", "rbrace": ")",
    "lbrack": "[", "rbrack": "]", "land": "and", "wedge": "and", "lor": "or", "degree": DEGREE,
}  # fmt: skip
_BOLD = ("mathbf", "boldsymbol", "bm", "pmb", "mathbfit", "textbf", "vec", "underline", "mathbb", "mathbbm")
_UPRIGHT = (
    "mathrm",
    "operatorname",
    "operatorname*",
    "text",
    "textrm",
    "mbox",
    "mathit",
    "mathsf",
    "mathcal",
)
_ACCENTS = {
    "bar": "bar",
    "overline": "bar",
    "hat": "hat",
    "widehat": "hat",
    "tilde": "tilde",
    "widetilde": "tilde",
}
_MATRICES = ("pmatrix", "bmatrix", "matrix", "array")
_CASES = ("cases", "dcases")


class LatexScanner(Scanner):
    def __init__(self, text: str) -> None:
        super().__init__(text)
        self.dotted = False
        self._depth = 0
        self._environments: list[str] = []
        self._raised: tuple[int, Token | None] = 0, None  # the last power: its base from the end, and its end

    def _step(self) -> None:
        start, character = self.position, self.plain[self.position]
        if not (self._depth or self._environments) and self._skip(_LINE_END):
            self._emit("break", "\n", start)
        elif self._skip(_NORM_OPENS):
            # SymPy prints both a determinant and an absolute value in this way.
            self._emit("name", "abs" if self.plain.startswith("\\left|{", start) else "norm", start)
            self._emit("symbol", "(", start)
        elif self._skip(_NORM_CLOSES):
            self._emit("symbol", ")", start)
        elif self._skip(_IGNORED) or self._skip(_SIZE):
            pass
        elif self._skip(_TRANSPOSE):
            self._emit("name", TRANSPOSED, start)
        elif self._skip(_DEGREES):
            self._emit("symbol", DEGREE, start)
        elif match := self._skip(_COMMAND):
            self._command(match[1], start)
        elif match := self._skip(_LETTERS):
            self._word("letters", match[0], start)
        elif character == "{":
            self._group()
        elif character in "_^&":
            self.position += 1
            {"_": self._lower, "^": self._raise, "&": self._next_cell}[character](start)
        else:
            super()._step()

    def _command(self, name: str, start: int) -> None:
        if name in _SYMBOLS:
            self._emit("symbol", _SYMBOLS[name], start)
        elif name.removeprefix("var") in GREEK.values() or name in ("ell", "infty"):
            self._emit("name", "oo" if name == "infty" else name.removeprefix("var"), start)
        elif name in ("frac", "dfrac", "tfrac", "cfrac", "nicefrac"):
            self._emit("name", "⁄", start)
            self._bracketed()
            self._bracketed()
        elif name == "sqrt":
            self._root(start)
        elif name in ("norm", "abs") and _GROUP.match(self.plain, self.position):
            self._emit("name", "norm", start)
            self._bracketed()
        elif name in (*_BOLD, *_UPRIGHT, *_ACCENTS, "bf"):
            self._styled(name, start)
        elif name == "sum":
            self._emit("name", "∑", start)
            if (match := self._skip(_LIMITS)) is None:
                raise self._error(r"a sum needs both its limits, as in \sum_{i=1}^{3}", start)
            self._emit("limits", re.sub(r"\s|\\,", "", f"{match[1]}:{match[2] or match[3]}"), start)
        elif name in ("begin", "end"):
            self._environment(name == "begin", start)
        elif name == "\\":
            self._skip(re.compile(r"\[[0-9.]+[a-z]{2}\]"))
            self._next_row(start)
        elif name in ("quad", "qquad"):
            self._emit("break", "\n", start)
        elif function_named(name):
            self._emit("name", name, start)
        else:
            raise self._error(f"the LaTeX command \\{name[:40]} is not known; write it out", start)

    def _argument(self) -> None:
        """Reads a group without its braces, or one command, or one character."""
        self._depth += 1
        self._skip(re.compile(r"\s*"))
        start, character = self.position, self.plain[self.position : self.position + 1]
        if self._depth > MAX_NESTING:
            raise self._error(
                f"the formula is nested too deeply; the limit on nesting is {MAX_NESTING}", start
            )
        if character == "{":
            self._braced()
        elif character.isalnum() and character.isascii():
            self.position += 1
            self._emit("number" if character.isdigit() else "letters", character, start)
        elif character and character not in "}_^":
            self._step()
        else:
            raise self._error("an argument is missing here", start)
        self._depth -= 1

    def _braced(self) -> None:
        start, first, is_fraction = self.position, len(self.found), False
        self.position += 1
        while not self._skip(re.compile(r"\}")):
            if self.position == len(self.text):
                raise self._error("this { is never closed", start)
            if not is_fraction and self._skip(re.compile(r"\\over(?![a-z])")):
                is_fraction = True
                self.found[first:first] = [
                    Token(*t, start, start + 1) for t in (("name", "⁄"), ("symbol", "("))
                ]
                self._emit_all(")(", self.position)
            else:
                self._step()
        self._emit_all(")" * is_fraction, self.position - 1)

    def _bracketed(self, brackets: str = "()") -> None:
        self._emit("symbol", brackets[0], self.position)
        self._argument()
        self._emit("symbol", brackets[1], self.position - 1)

    def _group(self) -> None:
        r"""Braces are not printed, so \det{F}^2 has the two readings of det F²."""
        first, is_frame = len(self.found), self.plain.startswith("{\\displaystyle", self.position)
        self._bracketed("{}")
        inside = self.found[first + 1 : -1]
        if (is_frame and first == 0) or len(inside) <= 1 or _is_one_bracket([token.text for token in inside]):
            self.found[first:] = inside

    def _root(self, start: int) -> None:
        order = self._skip(re.compile(r"\s*\[\s*([0-9]+|[A-Za-z])\s*\]"))
        self._emit("name", "root" if order else "sqrt", start)
        self._bracketed()
        if order:
            closing = self.found.pop()
            self._emit("symbol", ",", start)
            self._emit("number" if order[1].isdigit() else "name", order[1], start)
            self.found.append(closing)

    def _styled(self, style: str, start: int) -> None:
        first = len(self.found)
        self._argument()
        inside = self.found[first:]
        if style in _ACCENTS and (len(inside) != 1 or inside[0].kind not in ("name", "letters")):
            raise self._error("an accent can stand on one name only", start)
        for place, token in enumerate(inside, first):
            kind, text = token.kind, token.text
            if style in _ACCENTS:
                stem, mark, index = text.partition("_")
                kind, text = "name", stem + _ACCENTS[style] + mark + index
            elif style in _UPRIGHT and kind == "letters":
                kind, text = "name", EULER if text == "e" else text
            elif style not in _UPRIGHT and (
                kind in ("name", "letters") or (text == "1" and len(inside) == 1)
            ):
                kind, text = ("name", "Id") if text == "1" else (kind, BOLD + unmarked(text))
            self.found[place] = token._replace(kind=kind, text=text)
        if len(inside) == 1:
            self.found[-1] = self.found[-1]._replace(start=start, end=self.position)

    def _lower(self, start: int) -> None:
        match = self._skip(_GROUP) or self._skip(_INDEX)
        owner, last = self._raised
        raised = bool(self.found) and self.found[-1] is last
        self._subscript(_FONT.sub("", match[1]) if match else "", owner if raised else -1, start)
        if raised and self.found[-1].text == "₊":  # x^2_+ is printed like x_+^2
            self.found.insert(owner + 1, self.found.pop())

    def _raise(self, start: int) -> None:
        owner = len(self.found) - 1
        self._emit("symbol", "^", start)
        if self._skip(re.compile(r"\s*-?[0-9][0-9.]*[0-9]")):
            raise self._error("LaTeX raises only the first character; put the exponent in braces", start)
        if self._skip(re.compile(r"\s*-")):
            self._emit("symbol", "-", start)
        if not self._skip(re.compile(r"(?=\s*\()")):
            self._bracketed("{}")
            self._raised = max(owner, 0) - len(self.found), self.found[-1]

    def _environment(self, opens: bool, start: int) -> None:
        """A matrix becomes a list of rows, and cases become Piecewise([value, condition], …)."""
        name = match[1] if (match := self._skip(_ENVIRONMENT)) else ""
        if name not in (*_MATRICES, *_CASES) or not (opens or self._environments[-1:] == [name]):
            raise self._error("of environments, only equations, matrices and cases are read", start)
        if opens:
            self._environments.append(name)
            if name in _CASES:
                self._emit("name", "Piecewise", start)
            self._emit_all("([" if name in _CASES else "[[", start)
            return
        self._close_cell()
        if [token.text for token in self.found[-3:]] == ["]", ",", "["]:
            del self.found[-3:]
        self._emit_all("])" if self._environments.pop() in _CASES else "]]", start)

    def _next_cell(self, start: int) -> None:
        if self._environments:
            self._close_cell()
            self._emit_all(",", start)

    def _next_row(self, start: int) -> None:
        if self._environments:
            self._close_cell()
            self._emit_all("],[", start)
        else:
            self._emit("break", "\n", start)

    def _close_cell(self) -> None:
        while self.found[-1].kind == "break" or self.found[-1].text == ",":
            self.found.pop()

    def _emit_all(self, symbols: str, start: int) -> None:
        for symbol in symbols:
            self._emit("symbol", symbol, start)

    def _word(self, kind: str, text: str, start: int) -> None:
        if not (self._environments and text in ("if", "for", "when")):
            super()._word(kind, text, start)


def _is_one_bracket(texts: list[str]) -> bool:
    depth = 0
    for count, text in enumerate(texts, 1):
        depth += (text == "(") - (text == ")")
        if depth == 0:
            return count == len(texts)
    return False
