"""From text, typed or pasted from a paper, to tokens in one spelling that keep their places in the text."""

import re
import unicodedata
from typing import NamedTuple

from polyconvex._errors import InputError
from polyconvex._language.limits import MAX_LENGTH

GREEK = {
    chr(code): name.replace("lamda", "lambda")
    if chr(code).islower()
    else name.replace("lamda", "lambda").title()
    for code in (*range(0x391, 0x3A2), *range(0x3A3, 0x3AA), *range(0x3B1, 0x3CA))
    for name in [unicodedata.name(chr(code)).split()[-1].lower()]
}
FRACTIONS = {c: unicodedata.normalize("NFKC", c).split("⁄") for c in "½⅓⅔¼¾⅕⅖⅗⅘⅙⅚⅛⅜⅝⅞"}
MINUS_SIGNS = "−–—‐‑‒﹣"
_INVISIBLE = "\u200b\u200c\u200d\u2060\u2061\u2062\ufeff\xad"
_LOOK_ALIKES = {
    **dict.fromkeys(MINUS_SIGNS, "-"),
    **dict.fromkeys("·⋅∙∗", "*"),
    **dict.fromkeys("÷⁄∕", "/"),
    **dict.fromkeys(_INVISIBLE, " "),
    "∥": "‖",
    "∣": "|",
    "⊤": "ᵀ",
    "⩽": "≤",
    "⩾": "≥",
}
_SYMBOLS = {"**": "^", "≤": "<=", "≥": ">=", "ᵀ": ".T", "^ᵀ": ".T"}
_FUNCTIONS = {"Det": "det", "Tr": "tr", "Cof": "cof"}
_SCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺₀₁₂₃₄₅₆₇₈₉", "0123456789-+0123456789")
_INDEX = r"(?:[₀-₉]+|_\{[A-Za-z0-9]+\})"
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    r"|(?P<barred>(?:Ī|I[\u0304\u0305])_?[12₁₂])"
    rf"|(?P<name>√|(?:det|tr|[cC]of|log|ln)(?=[FCEJ](?![A-Za-z_0-9]))|[A-Za-z_][A-Za-z_0-9]*?{_INDEX}"
    rf"|[A-Za-z_][A-Za-z_0-9]*|[{''.join(GREEK)}](?:{_INDEX}|_[A-Za-z_0-9]+|[0-9]*))"
    rf"|(?P<superscript>[⁻⁺]?[⁰¹²³⁴-⁹]+)|(?P<fraction>[{''.join(FRACTIONS)}])"
    r"|(?P<symbol>\.T\b|\^?ᵀ|\*\*|<=|>=|==|[-+*×/@^(){}\[\],|‖<>≤≥])|(?P<space>\s+)"
)
# What surrounds a formula in a paper: "W(F) =" before it, and the sentence's punctuation after it.
_DEFINITION = re.compile(r"\s*[WΨψΦφf]\s*(?:\(\s*[FXCE]\s*\)\s*)?:?=(?!=)")
_PUNCTUATION = re.compile(r"[.,]\s*")


class Token(NamedTuple):
    kind: str
    text: str
    start: int
    end: int


def pointing(message: str, source: str, start: int, end: int) -> InputError:
    """An error that shows the place, within a window of the text."""
    low, high = max(start - 50, 0), min(end, start + 50)
    shown = "".join(c if c.isprintable() else " " for c in source[low : high + 25])
    marks = " " * (start - low) + "^" * max(high - start, 1)
    return InputError(f"{message} (at position {start + 1})\n  {shown}\n  {marks}")


def tokens(text: str, definition: bool = False) -> list[Token]:
    """The tokens, then one of the kind "end". With `definition`, the text may start with "W(F) ="."""
    plain, found = plain_text(text), []
    head = _DEFINITION.match(plain) if definition else None
    position = head.end() if head else 0
    while position < len(plain) and not _PUNCTUATION.fullmatch(plain, position):
        found.append(token_at(text, plain, position))
        position = found[-1].end
    return ended(text, plain, [token for token in found if token.kind != "space"])


def plain_text(text: str) -> str:
    if len(text) > MAX_LENGTH:
        raise InputError(f"the formula has {len(text):,} characters; the limit on length is {MAX_LENGTH:,}")
    return text if text.isascii() else "".join(map(_plain, text))


def token_at(text: str, plain: str, position: int) -> Token:
    if (match := _TOKEN.match(plain, position)) is None:
        raise pointing(f"unexpected character {text[position]!r}", text, position, position + 1)
    return Token(*_respelled(str(match.lastgroup), match.group()), position, match.end())


def _plain(character: str) -> str:
    """One character for one, so that places stay: italic, bold and full-width letters become plain ones."""
    if "\U0001d400" <= character <= "\U0001d7ff" or "！" <= character <= "～" or character in "µϵϕϑϱϰℎ\u2126":
        return unicodedata.normalize("NFKC", character)[0]
    return _LOOK_ALIKES.get(character, character)


def _respelled(kind: str, text: str) -> tuple[str, str]:
    text = text.translate(_SCRIPTS)
    if kind == "barred":
        return "name", f"I{text[-1]}bar"
    if kind == "name":
        text = re.sub(r"_\{(.*)\}", r"\1", GREEK.get(text[0], text[0]) + text[1:])
        return kind, "sqrt" if text == "√" else _FUNCTIONS.get(text, text)
    return kind, _SYMBOLS.get(text, text)


def ended(text: str, plain: str, found: list[Token]) -> list[Token]:
    """With the token for the end. Since 2F11 is a product, 2E11 and 2D-3 can be read in two ways."""
    if not found:
        raise InputError("the formula is empty")
    has_strains = any(t.kind == "name" and re.fullmatch("E[1-3]{2}", t.text) for t in found)
    for token, following in zip(found, [*found[1:], found[-1]], strict=True):
        if token.kind != "number":
            continue
        raised = following.kind == "superscript" or following.text == "^"
        if (has_strains or raised) and re.search("E[1-3]{2}$", token.text):
            advice = (
                f"write {token.text.replace('E', '*E')} for a product, or {token.text.lower()} for a number"
            )
            raise pointing(f"{token.text} is ambiguous; {advice}", text, token.start, token.end)
        if re.match("[dD][-+]?[0-9]", plain[token.end : token.end + 3]):
            advice = "write an exponent with e, as in 1.0e-3, or a product with *"
            raise pointing(f"this number is ambiguous; {advice}", text, token.start, token.end + 1)
    return [*found, Token("end", "", found[-1].end, found[-1].end)]
