"""Mathematics on consoles and pipes whose encoding lacks its symbols."""

import codecs
import io
import re
import sys
import unicodedata

_HANDLER = "polyconvex.spelled"
_SPELLINGS = {
    "∞": "inf",
    "≤": "<=",
    "≥": ">=",
    "≈": "~",
    "−": "-",
    "–": "-",
    "—": "-",
    "×": "x",
    "·": "*",
    "…": "...",
    "→": "->",
    "λ": "lambda",  # Unicode calls it LAMDA
    **dict(zip("₀₁₂₃₄₅₆₇₈₉", "0123456789", strict=True)),
}


def spell_out_missing_characters() -> None:
    """The streams keep their encoding, which is the one that their reader expects."""
    codecs.register_error(_HANDLER, _replace)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=_HANDLER)


def _replace(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    return "".join(map(_spelled, error.object[error.start : error.end])), error.end


def _spelled(character: str) -> str:
    """Never a bare "?", and no look-alikes: without its height, the 2 of F² would be an index."""
    if character in _SPELLINGS:
        return _SPELLINGS[character]
    if greek := re.fullmatch(r"GREEK SMALL LETTER (\w+)", unicodedata.name(character, "")):
        return greek[1].lower()
    return character.encode("ascii", "backslashreplace").decode()
