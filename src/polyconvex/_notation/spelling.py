"""The names that one quantity goes by: I_1 and I1, Ibar_1 and I1bar, bold and plain."""

import re

BOLD = "!"  # stands before a name that was set in bold
EULER, DEGREE, TRANSPOSED = "ℯ", "°", "⊤"  # names that no parameter can take


def unmarked(label: str) -> str:
    return label.removeprefix(BOLD)


def folded(label: str) -> str:
    """One spelling for all places of the index and the accent."""
    return re.sub(r"(?<=.)(bar|hat|tilde)(.+)", r"\2\1", label.replace("_", ""))


def with_indices(label: str, indices: dict[str, int]) -> str:
    """C_10 for C_ij, where i is 1 and j is 0."""
    stem, _, subscript = label.partition("_")
    if not subscript or not all(letter in indices or letter.isdigit() for letter in subscript):
        return label
    return f"{stem}_{''.join(str(indices.get(letter, letter)) for letter in subscript)}"
