"""From plain text, in the styles of papers, Mathematica, SymPy and NumPy, to tokens."""

import re

from polyconvex._errors import InputError
from polyconvex._language.tokens import GREEK, Token, plain_text, pointing, token_at
from polyconvex._notation.spelling import DEGREE, EULER

# In these languages, * and ^ act on a matrix entry by entry.
MATHEMATICA = re.compile(
    r"\b(?:Tr|Det|Log|Exp|Sqrt|Transpose|Inverse|Norm|Abs|Max|Min|Power|Dot|Piecewise|If|\w{0,9}Matrix\w{0,9}|"
    r"(?:Arc)?(?:Sin|Cos|Tan)h?)\[|\\\[[A-Z][A-Za-z]+\]"
)
ARRAYS = re.compile(r"\b(?:j?np|numpy|torch)\.[a-z]")
_PATTERNS = {
    re.compile(r"#.*"): None,
    re.compile(r"(?:j?np|numpy|torch|math|sp|sympy|ufl)\.(?:linalg\.)?(?=[A-Za-z]{2})"): None,
    re.compile(r"\s*[\n\r]\s*"): ("break", "\n"),
    re.compile(r";|\.(?=[^\S\n]*(?:$|\n|[$}]|\\[]\\qe]))"): ("break", ";"),
    re.compile(r":=|=(?!=)|≔|≡"): ("symbol", "="),
    re.compile(r"""["'](?:fro|Frobenius)["']"""): ("name", "Frobenius"),
    re.compile("[·⋅∙]"): ("symbol", "·"),
    re.compile(r"&&?|∧"): ("symbol", "and"),
    re.compile("[′']"): ("symbol", "'"),
    re.compile("[∑]"): ("name", "∑"),
    re.compile("∞"): ("name", "oo"),
    re.compile("ℯ"): ("name", EULER),
    re.compile("Ī"): ("name", "Ibar"),
    re.compile("°"): ("symbol", DEGREE),
    re.compile("₊"): ("symbol", "₊"),
}
_WORDS = {
    **dict.fromkeys(("where", "with"), ("break", ";")),
    **{word: ("symbol", word) for word in ("and", "or")},
}
_ADVICE = {
    "⁻": "cof(F)/J for F⁻ᵀ",
    "∂": "the derivative out",
    "∇": "F for the deformation gradient",
    "∫": "the integrand alone",
    "≠": "where(x < 0, …) and where(x > 0, …)",
}
_SCRIPTS = str.maketrans("₀₁₂₃₄₅₆₇₈₉ᵢⱼₖₚₐ", "0123456789ijkpa")
_LOWERED = re.compile("[₀-₉ᵢⱼₖₚₐ]+")
_SUBSCRIPT = re.compile(r"_(?:\{([\w ,]+|\+)\}|([A-Za-z0-9]+|\+))")
_NAMED_LETTER = re.compile(r"\\\[(?:Curly)?(Capital)?([A-Z][a-z]+)\]")
_SCIENTIFIC = re.compile(r"([0-9]++\.?[0-9]*+)\*\^(-?[0-9]+)")
_LIMITS = re.compile(r"\s*_\{([^{}]*)\}\s*\^(?:\{\s*(\w+)\s*\}|([0-9]+|[A-Za-z]))")


class Scanner:
    """Tokens of the kind "break" end a statement (";") or a line."""

    def __init__(self, text: str) -> None:
        self.text, self.plain = text, plain_text(text)
        self.position = 0
        self.found: list[Token] = []
        self.dotted = bool(MATHEMATICA.search(text))  # whether a full stop multiplies

    def tokens(self) -> list[Token]:
        while self.position < len(self.text):
            self._step()
        return self.found

    def _step(self) -> None:
        start, character = self.position, self.plain[self.position]
        if self._attached():
            return
        for pattern, token in _PATTERNS.items():
            if self._skip(pattern):
                if token:
                    self._emit(*token, start)
                if token == ("name", "∑"):
                    self._limits(start)
                return
        if character in ":⊗⟨⟩":
            self.position += 1
            self._emit("symbol", character, start)
        elif self.dotted and re.match(r"\.(?![0-9]|T\b)", self.plain[start : start + 3]):
            self.position += 1
            self._emit("symbol", "·", start)
        elif match := self._skip(_SCIENTIFIC):
            self._emit("number", f"{match[1]}e{match[2]}", start)
        elif match := self._skip(_NAMED_LETTER):
            name = match[2] if match[1] else match[2].lower()
            digits = self._skip(re.compile("[0-9]+"))
            self._emit("name", name + (digits[0] if digits else ""), start)
        else:
            self._core_token()

    def _core_token(self) -> None:
        start, character = self.position, self.plain[self.position]
        if character in _ADVICE and not re.match("⁻[⁰¹²³⁴-⁹]", self.plain[start : start + 2]):
            raise self._error(f"unexpected character {character!r}; write {_ADVICE[character]}", start)
        token = token_at(self.text, self.plain, start)
        if token.kind == "name" and (cut := self.plain.find("_{", start, token.end)) > start:
            token = token_at(self.text, self.plain[:cut], start)
        elif token.kind == "name" and self.plain.startswith("_{", token.end - 1) and token.end - 1 > start:
            token = token_at(self.text, self.plain[: token.end - 1], start)
        self.position = token.end
        if token.kind != "space":
            self._word(token.kind, token.text, start)

    def _word(self, kind: str, text: str, start: int) -> None:
        is_call = text == "where" and re.match(r"\s*\(", self.plain[self.position : self.position + 9])
        self._emit(*(_WORDS[text] if text in _WORDS and not is_call else (kind, text)), start)

    def _attached(self) -> bool:
        """Reads an index or an accent, if one touches the last token."""
        start = self.position
        if not self.found or self.found[-1].end != start:
            return False
        if self.plain[start] in "\u0304\u0305" and self.found[-1].kind == "name":
            self.position += 1
            self._extend(-1, "bar")
        elif match := self._skip(_LOWERED):
            self._subscript(match[0].translate(_SCRIPTS), -1, start)
        elif match := self._skip(_SUBSCRIPT):
            self._subscript(match[1] or match[2], -1, start)
        return self.position > start

    def _subscript(self, index: str, owner: int, start: int) -> None:
        index = "".join(GREEK.get(letter, letter) for letter in re.sub("[ ,]", "", index))
        if index == "+":
            self._emit("symbol", "₊", start)
        elif (
            self.found and self.found[owner].kind in ("name", "letters") and re.fullmatch(r"\w+", index, re.A)
        ):
            self._extend(owner, f"_{index}")
        elif index == "F":
            self._emit("symbol", "_F", start)
        else:
            raise self._error(
                "write an index straight after its name; |A| is always the Frobenius norm", start
            )

    def _extend(self, place: int, ending: str) -> None:
        token = self.found[place]
        end = self.position if token is self.found[-1] else token.end
        self.found[place] = token._replace(text=token.text + ending, end=end)

    def _limits(self, start: int) -> None:
        if (match := self._skip(_LIMITS)) is None:
            raise self._error("a sum needs both its limits, as in ∑_{i=1}^{3}", start)
        self._emit("limits", re.sub(r"\s", "", f"{match[1]}:{match[2] or match[3]}"), start)

    def _skip(self, pattern: re.Pattern[str]) -> re.Match[str] | None:
        # The dots of a product have become stars in the plain text.
        source = self.text if self.text[self.position : self.position + 1] in tuple("·⋅∙") else self.plain
        if match := pattern.match(source, self.position):
            self.position = match.end()
        return match

    def _emit(self, kind: str, text: str, start: int) -> None:
        self.found.append(Token(kind, text, start, self.position))

    def _error(self, message: str, start: int) -> InputError:
        return pointing(message, self.text, start, max(self.position, start + 1))
