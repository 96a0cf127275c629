"""Reading and writing proof files."""

import json
import os
import secrets
from pathlib import Path
from typing import Any, TypeAlias

from polyconvex._errors import InputError, ProofError
from polyconvex._proofs.reading import shown
from polyconvex._reports.proof import Proof, proof_of

FilePath: TypeAlias = str | os.PathLike[str]
MAX_BYTES = 16 * 2**20


def verify(path: FilePath) -> Proof:
    """Check a proof file in exact arithmetic, and return what it proves.

    Raises ProofError if the file proves nothing, and InputError if it cannot be opened.
    """
    try:
        with _as_path(path).open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if len(data) > MAX_BYTES:
        raise ProofError(f"the file passes the limit of {MAX_BYTES // 2**20} MB for a proof")
    try:
        document = json.loads(data.decode("utf-8-sig"), object_pairs_hook=_without_repeats)
    except ProofError:
        raise
    except (ValueError, RecursionError) as error:
        place = f" at line {error.lineno}" if isinstance(error, json.JSONDecodeError) else ""
        raise ProofError(f"this is not a proof file, or it is cut short: it is not JSON{place}") from None
    return proof_of(document)


def save(proof: Proof, path: FilePath) -> None:
    text = _laid_out(proof._checked.document, "") + "\n"
    if len(text) > MAX_BYTES:
        raise InputError(f"this proof passes the limit of {MAX_BYTES // 2**20} MB for a file")
    write_text(path, text)


def check_writable(path: FilePath) -> None:
    """Lets a command refuse a bad path before a long search."""
    target = _as_path(path)
    if os.path.isdir(target):
        raise InputError(f"cannot write {path}: it is a directory")
    if not os.path.isdir(target.parent):
        raise InputError(f"cannot write {path}: its directory does not exist")


def write_text(path: FilePath, text: str) -> None:
    """The file appears whole or not at all."""
    check_writable(path)
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".{secrets.token_hex(8)}.tmp")
    try:
        if target.exists() and not target.is_file():  # a device or a pipe must not be replaced
            target.write_text(text, encoding="utf-8")
            return
        try:
            draft.write_text(text, encoding="utf-8")
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


def _as_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise InputError(f"expected the path of a file, not {shown(path)}")
    return Path(path)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """With a repeated key, a person and the checker could read two different claims."""
    found = dict(pairs)
    if len(found) < len(pairs):
        raise ProofError("an object repeats a key")
    return found


def _laid_out(value: Any, indent: str) -> str:
    """JSON with one line for each row of a matrix and for each short value."""
    flat, inner = json.dumps(value), indent + " "
    if len(flat) > 100 and isinstance(value, dict):
        lines = (f"{inner}{json.dumps(key)}: {_laid_out(item, inner)}" for key, item in value.items())
        return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
    if len(flat) > 100 and isinstance(value, list) and not isinstance(value[0], str):
        return "[\n" + ",\n".join(inner + _laid_out(item, inner) for item in value) + f"\n{indent}]"
    return flat
