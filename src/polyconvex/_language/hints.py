"""What someone who misspelt a name may have meant."""

import difflib
from collections.abc import Iterable


def nearest(name: str, known: Iterable[str], likeness: float = 0.5) -> str:
    """A suggestion to append to a message, or nothing."""
    by_lower_case = {candidate.lower(): candidate for candidate in known}
    close = difflib.get_close_matches(name[:40].lower(), by_lower_case, n=1, cutoff=likeness)
    return f"; did you mean {by_lower_case[close[0]]!r}?" if close else "."
