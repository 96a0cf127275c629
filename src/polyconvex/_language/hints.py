"""What someone who misspelt a name may have meant."""

import difflib
from collections.abc import Iterable

from polyconvex._algebra.polynomials import Shape, entry_names


def nearest(name: str, known: Iterable[str]) -> str:
    """A suggestion to append to a message, or nothing."""
    by_lower_case = {candidate.lower(): candidate for candidate in known}
    close = difflib.get_close_matches(name[:40].lower(), by_lower_case, n=1, cutoff=0.5)
    return f"; did you mean {by_lower_case[close[0]]!r}?" if close else "."


def unknown_name(name: str, shape: Shape, others: Iterable[str]) -> str:
    if name == "T":
        return "unknown name 'T'; write a transpose as F.T, or give the parameter T a value"
    of_c = [entry for letter in "CE" for entry in entry_names((shape[1], shape[1]), letter)]
    advice = nearest(name[:40], [*of_c, *entry_names(shape), *others])
    return f"unknown name {name[:40]!r}{advice} If it is a parameter, its value is missing"
