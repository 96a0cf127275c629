"""Writing proof files."""

import json
from typing import Any

from polyconvex._errors import InputError
from polyconvex._io.atomic import write_text
from polyconvex._io.paths import FilePath
from polyconvex._proofs.reading import MAX_BYTES
from polyconvex._reports.proof import Proof


def document_of(proof: Proof) -> dict[str, Any]:
    return proof._document


def save(proof: Proof, path: FilePath) -> None:
    text = _laid_out(document_of(proof), "") + "\n"
    if len(text) > MAX_BYTES:
        raise InputError(f"this proof passes the limit of {MAX_BYTES // 2**20} MB for a file")
    write_text(path, text)


def _laid_out(value: Any, indent: str) -> str:
    """JSON with one line for each row of a matrix and for each short value."""
    flat, inner = json.dumps(value), indent + " "
    if len(flat) > 100 and isinstance(value, dict):
        lines = (f"{inner}{json.dumps(key)}: {_laid_out(item, inner)}" for key, item in value.items())
        return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
    if len(flat) > 100 and isinstance(value, list) and not isinstance(value[0], str):
        return "[\n" + ",\n".join(inner + _laid_out(item, inner) for item in value) + f"\n{indent}]"
    return flat
