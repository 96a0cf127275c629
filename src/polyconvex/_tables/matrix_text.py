"""Matrices as they are typed on a command line or in a model file."""

import re

from polyconvex._language.tokens import MINUS_SIGNS


def matrix_text(text: str, vectors_are_columns: bool = False) -> str:
    """Rewrite "1 0; 0 1" in the energy language. Text that is in that language already is left alone."""
    plain = re.sub(f"[{MINUS_SIGNS}]", "-", text.strip())
    inside = re.sub(r"^\[([^\[\]]*[0-9.]\s*[;\s]\s*[-+.0-9][^\[\]]*)\]$", r"\1", plain)
    rows = [re.split(r"\s*,\s*|\s+", row.strip()) for row in re.split(r"[;\n]", inside) if row.strip()]
    if not rows or not all(re.fullmatch(r"[-+]?[\w.][\w./^+-]*", cell) for row in rows for cell in row):
        return text
    if vectors_are_columns and len(rows) == 1:
        rows = [[cell] for cell in rows[0]]
    if len(rows) == len(rows[0]) == 1:
        return rows[0][0]
    return "[" + ", ".join("[" + ", ".join(row) + "]" for row in rows) + "]"
