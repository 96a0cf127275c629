"""From a JSON file to numbers and polynomials, strictly."""

import json
import re
from collections.abc import Iterable
from typing import Any

from flint import fmpq, fmpz

from polyconvex._algebra.polynomials import Exponent, Poly, Ring, Shape
from polyconvex._errors import InputError, ProofError, shown
from polyconvex._io.paths import FilePath, as_path
from polyconvex._proofs.meter import MAX_BITS, Meter

MAX_BYTES = 16 * 2**20
MAX_DEGREE = 64
_DIGITS = rf"[0-9]{{1,{MAX_BITS * 3 // 10}}}"
_NUMBER = re.compile(rf"(-?{_DIGITS})(?:/({_DIGITS}))?")
_POWER = re.compile(r"([A-Za-z][A-Za-z0-9_]*)(?:\^([0-9]{1,2}))?")
_CHARACTER_COST = 200


def read_document(path: FilePath) -> Any:
    try:
        with as_path(path).open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if len(data) > MAX_BYTES:
        raise ProofError(f"the file passes the limit of {MAX_BYTES // 2**20} MB for a proof")
    try:
        return json.loads(data.decode("utf-8-sig"), object_pairs_hook=_without_repeats)
    except ProofError:
        raise
    except (ValueError, RecursionError) as error:
        place = f" at line {error.lineno}" if isinstance(error, json.JSONDecodeError) else ""
        raise ProofError(f"this is not a proof file, or it is cut short: it is not JSON{place}") from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """With a repeated key, a person and the checker could read two different claims."""
    found = dict(pairs)
    if len(found) < len(pairs):
        raise ProofError("an object repeats a key")
    return found


def fields(value: Any, required: Iterable[str], **optional: Any) -> list[Any]:
    """The values of an object's keys. Other keys are refused, so nothing unchecked stands in a proof."""
    if not isinstance(value, dict):
        raise ProofError(f"expected an object, but found {shown(value)}")
    required = list(required)
    for key in required:
        if key not in value:
            raise ProofError(f"the key {key!r} is missing")
    for key in value:
        if key not in required and key not in optional:
            raise ProofError(f"unknown key {shown(key)}")
    return [value[key] for key in required] + [value.get(key, default) for key, default in optional.items()]


def tag(value: Any, key: str, known: Iterable[str]) -> str:
    """Which of the known kinds an object is."""
    found = value.get(key) if isinstance(value, dict) else None
    if not isinstance(found, str) or found not in known:
        raise ProofError(f"{key!r} must be one of {', '.join(map(repr, known))} here, not {shown(found)}")
    return found


def items(value: Any, count: int | None = None) -> list[Any]:
    if not isinstance(value, list):
        raise ProofError(f"expected a list, but found {shown(value)}")
    if count is not None and len(value) != count:
        raise ProofError(f"expected a list of {count}, but found one of {len(value)}")
    return value


def number(text: Any) -> fmpq:
    match = _NUMBER.fullmatch(text) if isinstance(text, str) else None
    if match is None or fmpz(match[2] or 1) == 0:
        raise ProofError(f'expected a rational in quotes such as "-3/4", but found {shown(text)}')
    return fmpq(fmpz(match[1]), fmpz(match[2] or 1))


def matrix(value: Any, shape: Shape) -> list[list[fmpq]]:
    return [[number(entry) for entry in items(row, shape[1])] for row in items(value, shape[0])]


def polynomial(text: Any, ring: Ring, meter: Meter) -> Poly:
    """A sum of distinct monomials, such as "3/2*x^2*y - y + 1"."""
    if not isinstance(text, str):
        raise ProofError(f"expected a polynomial in quotes, but found {shown(text)}")
    count = ring.nvars()
    meter.spend(_CHARACTER_COST * (len(text) + count * (1 + text.count("+") + text.count("-"))))
    places = {name: i for i, name in enumerate(ring.names())}
    pieces = re.split(r"([+-])", text if text.startswith("-") else f"+{text}")
    found: dict[Exponent, fmpq] = {}
    for sign, term in zip(pieces[1::2], pieces[2::2], strict=True):
        factors = term.strip(" ").split("*")
        coefficient = number(factors.pop(0)) if factors[0][:1].isdigit() else fmpq(1)
        exponent = [0] * count
        for factor in factors:
            match = _POWER.fullmatch(factor)
            if match is None or match[1] not in places:
                raise ProofError(f"{shown(factor)} is no power of a variable of this step")
            exponent[places[match[1]]] += int(match[2] or 1)
        if sum(exponent) > MAX_DEGREE or tuple(exponent) in found:
            raise ProofError(f"the term {shown(term)} is repeated, or its degree passes {MAX_DEGREE}")
        found[tuple(exponent)] = -coefficient if sign == "-" else coefficient
    meter.words(list(found.values()))
    return ring.from_dict(found)
