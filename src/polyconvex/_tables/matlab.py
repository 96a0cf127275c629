"""Points from a MATLAB file of version 5 to 7.

SciPy's reader takes a type code from the file as an index unchecked, so a damaged file can crash the process.
"""

import struct
import zlib
from collections.abc import Iterator
from math import prod
from typing import IO

import numpy as np

from polyconvex._algebra.floats import Array
from polyconvex._algebra.polynomials import Shape
from polyconvex._errors import InputError
from polyconvex._tables.arrays import array_source
from polyconvex._tables.fields import choose, is_called_f
from polyconvex._tables.reading import Reading, Source, check_bytes

_HEADER, _MATRIX, _COMPRESSED, _COMPLEX = 128, 14, 15, 0x800
_NUMERIC_CLASSES = range(6, 16)
_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_DESCRIPTION = 1024  # bytes that hold a variable's class, sides and name


def mat_source(file: IO[bytes], shape: Shape | None, reading: Reading) -> Source:
    if file.read(10) == b"MATLAB 7.3":
        raise InputError("it is a MATLAB file of version 7.3; save it with the option -v7")
    check_bytes(file.seek(0, 2), "it has")
    file.seek(0)
    data = memoryview(file.read())
    try:
        order = {b"IM": "<", b"MI": ">"}[bytes(data[_HEADER - 2 : _HEADER])]
        variables = dict(_variables(data[_HEADER:], order))
        names = list(variables)
        likely = [name for name in names if is_called_f(name)] or names[: len(names) == 1]
        name = choose(names, likely, reading.field, "real array, outside cells and structs,")
        array = _array(*variables[name], order)
    except InputError:
        raise
    except (KeyError, ValueError, StopIteration, RuntimeError, struct.error, zlib.error):
        raise InputError("it is cut short or damaged") from None
    return array_source(lambda: array, shape, reading, "F")


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, int, memoryview]]:
    """The type, the declared length and the content of each."""
    while data:
        kind, size = struct.unpack_from(f"{order}II", data)
        if kind >> 16:  # up to four bytes share their tag
            yield kind & 0xFFFF, kind >> 16, data[4 : 4 + (kind >> 16)]
            data = data[8:]
        else:
            yield kind, size, data[8 : 8 + size]
            data = data[8 + size + (0 if kind == _COMPRESSED else -size % 8) :]


def _variables(data: memoryview, order: str) -> Iterator[tuple[str, tuple[int, memoryview, list[int]]]]:
    """The real arrays with more than one number, still packed."""
    for kind, size, content in _elements(data, order):
        if len(content) < size or kind not in (_MATRIX, _COMPRESSED):
            raise ValueError
        start = content if kind == _MATRIX else zlib.decompressobj().decompress(content, _DESCRIPTION)[8:]
        parts = (part for _, _, part in _elements(memoryview(start), order))
        flags = struct.unpack_from(f"{order}I", next(parts))[0]
        if flags & 0xFF in _NUMERIC_CLASSES and not flags & _COMPLEX:
            sides, name = np.frombuffer(next(parts), f"{order}u4").tolist(), bytes(next(parts)).decode()
            if name and prod(sides) > 1:
                yield name, (kind, content, sides)


def _array(kind: int, content: memoryview, sides: list[int], order: str) -> Array:
    check_bytes(8 * prod(sides), "its array takes")
    if kind == _COMPRESSED:
        stream = zlib.decompressobj()
        content = memoryview(stream.decompress(content, 8 * prod(sides) + _DESCRIPTION))[8:]
        if not stream.eof:
            raise ValueError
    _, _, _, (stored, _, values) = _elements(content, order)
    return np.frombuffer(values, order + _TYPES[stored]).reshape(sides, order="F")
