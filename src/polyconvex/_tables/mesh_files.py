"""VTU and XDMF files through meshio, with their XML first put into the one form that it reads reliably.

Left to itself, meshio keeps only the last piece of a VTU file, can swap arrays of raw appended data, and
reads one field of a series that DOLFINx wrote.
"""

import base64
import io
import re
import shutil
import tempfile
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr
from dataclasses import dataclass, field
from itertools import pairwise
from math import prod
from pathlib import Path
from typing import IO, Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element
from xml.sax.saxutils import escape

import numpy as np

from polyconvex._algebra.floats import Array
from polyconvex._errors import InputError
from polyconvex._runtime.progress import hidden
from polyconvex._tables.decoding import printable
from polyconvex._tables.reading import Reading, check_bytes

try:
    import meshio
    from meshio.xdmf.main import XdmfReader
except ImportError:
    raise InputError("a mesh needs meshio, of the extra polyconvex[fem]: pip install meshio") from None

_ONE_AT_A_TIME = threading.Lock()


@dataclass
class Grid:
    """Arrays have one row for each point, or for each cell of all blocks in turn."""

    points: Array
    blocks: list[tuple[str, Array]]
    data: dict[str, dict[str, Array]]  # under "cell" and "point"
    components: dict[tuple[str, str], list[str]] = field(default_factory=dict)  # where the file names them
    version: str = "0.1"  # of VTU, on which the order of some cells' nodes depends
    notes: list[str] = field(default_factory=list)

    def count(self, place: str) -> int:
        return len(self.points) if place == "point" else sum(len(nodes) for _, nodes in self.blocks)


def read_grid(file: IO[bytes], path: Path, reading: Reading) -> Grid:
    check_bytes(size := file.seek(0, 2), "it has")
    file.seek(max(size - 4096, 0))
    if not re.search(rb"</(VTKFile|Xdmf)\s*>", file.read()):
        raise InputError("it is cut short, or it is XML of another kind than VTU and XDMF")
    file.seek(0)
    with _guarded():
        root, appended = _parsed(file.read())
        grid = (
            _read_xdmf(root, path, reading.step) if root.tag == "Xdmf" else _read_vtu(root, appended, reading)
        )
        if not grid.blocks or not grid.count("cell"):
            raise InputError("it has no cells")
        for _, nodes in grid.blocks:
            if nodes.dtype.kind not in "iu" or nodes.min() < 0 or nodes.max() >= len(grid.points):
                raise InputError("it is damaged: a cell refers to a point that it does not have")
    return grid


def write_grid(file: IO[bytes], grid: Grid, suffix: str) -> None:
    """XDMF gets its numbers inline, so that the result is one file, which appears whole or not at all."""
    vtu, ends = suffix == ".vtu", np.cumsum([len(nodes) for _, nodes in grid.blocks])[:-1]

    def arrays(place: str) -> Iterator[tuple[str, Array]]:
        for name, values in grid.data[place].items():
            if vtu:  # meshio writes these names as they are, in the locale's encoding
                yield escape(name, {'"': "&quot;"}).encode("ascii", "xmlcharrefreplace").decode(), values
            else:
                yield name, values.astype(float if values.dtype.kind == "f" else np.int64)

    points = np.pad(grid.points.astype(float), ((0, 0), (0, 3 - grid.points.shape[1])))
    cell_data = {name: np.split(values, ends) for name, values in arrays("cell")}
    mesh = meshio.Mesh(points, grid.blocks, dict(arrays("point")), cell_data)
    with tempfile.TemporaryDirectory() as folder:
        draft = Path(folder, f"draft{suffix}")
        try:
            meshio.write(draft, mesh, **({} if vtu else {"data_format": "XML"}))
        except (KeyError, ImportError, meshio.WriteError, meshio.ReadError) as error:
            raise InputError(
                f"meshio cannot write this mesh as {suffix} ({error}); try another format"
            ) from None
        with draft.open("rb") as written:
            file.write(written.read(200).replace(b'version="0.1"', f'version="{grid.version}"'.encode()))
            shutil.copyfileobj(written, file)


@contextmanager
def _guarded() -> Iterator[None]:
    """meshio fails with errors of any type, and only prints that it has left something out."""
    printed = io.StringIO()
    with _ONE_AT_A_TIME, hidden(), redirect_stderr(printed), warnings.catch_warnings(action="ignore"):
        try:
            yield
        except InputError:
            raise
        except ImportError:
            raise InputError("meshio needs h5py for XDMF: pip install h5py") from None
        except Exception as error:
            cause = printed.getvalue() or f"{type(error).__name__}: {error}"
            raise InputError(f"it is damaged, or meshio cannot read it ({_line(cause)})") from None
    if printed.getvalue():
        raise InputError(f"meshio cannot read all of it ({_line(printed.getvalue())})")


def _line(text: str) -> str:
    return printable(" ".join(re.sub(r"\x1b\[[0-9;]*m", "", text).split()), 200)


def _parsed(data: bytes) -> tuple[Element, memoryview]:
    """The XML, and the appended data, which need not be text."""
    if mark := re.search(rb"<AppendedData[^>]*>\s*_", data):
        end = data.rindex(b"</AppendedData")
        return ElementTree.fromstring(data[: mark.end()] + data[end:]), memoryview(data)[mark.end() : end]
    return ElementTree.fromstring(data.lstrip()), memoryview(b"")


def _read_vtu(root: Element, appended: memoryview, reading: Reading) -> Grid:
    reading.refuse("a VTU file holds one step", "step")
    if (kind := root.get("type", "")) != "UnstructuredGrid":
        raise InputError(
            f"it is a VTK file of type {kind[:40]!r}; save it as one unstructured grid, a .vtu file"
        )
    if "LZ4" in root.get("compressor", ""):
        raise InputError("it is compressed with LZ4, which meshio cannot read; save it with ZLib")
    pieces = [piece for piece in root.iter("Piece") if int(piece.attrib["NumberOfCells"])]
    sizes = [
        max(int(piece.attrib["NumberOfCells" if "Cell" in part.tag else "NumberOfPoints"]), 0)
        * int(array.get("NumberOfComponents") or 1)
        for piece in pieces
        for part in piece
        for array in part
    ]
    check_bytes(8 * sum(sizes), "its arrays take")
    _inline(root, appended)
    version, components, meshes = root.attrib.pop("version", "0.1"), {}, []
    with tempfile.TemporaryDirectory() as folder:
        for piece in pieces:
            for place in ("cell", "point"):
                for part in piece.findall(f"{place.title()}Data"):
                    part[:] = [
                        a for a in part if a.tag == "DataArray" and a.get("type") not in ("String", "Bit")
                    ]
                    for array in part:
                        names = [array.get(f"ComponentName{k}", "") for k in range(len(array.attrib))]
                        components[place, array.attrib["Name"]] = list(filter(None, names))
            alone = Element("VTKFile", root.attrib)
            ElementTree.SubElement(alone, "UnstructuredGrid").append(piece)
            ElementTree.ElementTree(alone).write(draft := Path(folder, "piece.vtu"))
            piece.clear()
            meshes.append(meshio.vtu.read(draft))
    grid = _joined(meshes)
    grid.components, grid.version = components, version if re.fullmatch(r"2\.[0-9]", version) else "0.1"
    return grid


def _inline(root: Element, appended: memoryview) -> None:
    """Give each appended array its own text."""
    arrays = [array for array in root.iter() if array.get("format") == "appended"]
    ends = dict(pairwise([*sorted({int(array.attrib["offset"]) for array in arrays}), len(appended)]))
    raw = root.find("AppendedData[@encoding='raw']") is not None
    word = 8 if root.get("header_type") == "UInt64" else 4
    for array in arrays:
        data = appended[(start := int(array.attrib["offset"])) : ends[start]]
        if raw:  # the list of compressed blocks is encoded apart from them
            blocks = int.from_bytes(data[:word], "big" if root.get("byte_order") == "BigEndian" else "little")
            head = (3 + blocks) * word if root.get("compressor") else 0
            array.text = (base64.b64encode(data[:head]) + base64.b64encode(data[head:])).decode()
        else:
            array.text = bytes(data).decode()
        array.set("format", "binary")


def _read_xdmf(root: Element, path: Path, step: int | None) -> Grid:
    (domain,) = root.findall("Domain")
    series = [grid for grid in domain.iter("Grid") if grid.get("CollectionType") == "Temporal"]
    grids, notes = [grid for grid in domain.findall("Grid") if grid not in series], []
    # A series may give its mesh in the first step alone.
    homes = [*(steps[0] for collection in series if (steps := collection.findall("Grid"))), *grids]
    timed = [(_time(grid, k), grid) for steps in series for k, grid in enumerate(steps.findall("Grid"))]
    times = list(dict.fromkeys(time for time, _ in timed))
    if step is not None and not -len(times) <= step < len(times):
        raise InputError(f"it has {len(times)} step(s) in time, counted from 0, and so no step {step}")
    if times:
        now = times[-1 if step is None else step]
        grids = [*(grid for time, grid in timed if time == now), *grids]
        if len(times) > 1:
            notes.append(
                f"read step {times.index(now)} of 0 to {len(times) - 1}, at time {now:g}; --step chooses"
            )
    parts = [*grids, *homes]
    if any(grid.find("Grid") is not None for grid in parts):
        raise InputError("it is a collection of several meshes; merge them into one")
    whole = Element("Grid")
    for tag in ("Topology", "Geometry"):
        found = [part for grid in grids for part in grid.findall(tag)]
        if len({"".join(part.itertext()).strip() for part in found}) > 1:
            raise InputError("it holds several meshes; save the one with the results alone")
        whole.extend([part for grid in parts for part in grid.findall(tag)][:1])
    whole.extend(
        a for grid in grids for a in grid.findall("Attribute") if a.get("Center", "Node") in ("Node", "Cell")
    )
    sizes = [prod(map(int, item.get("Dimensions", "").split())) for item in whole.iter("DataItem")]
    check_bytes(8 * sum(map(abs, sizes)), "its arrays take")
    _spell_out(whole, path.parent)
    alone = Element("Xdmf")
    ElementTree.SubElement(alone, "Domain").append(whole)
    grid = _joined([XdmfReader(path).read_xdmf3(alone)])
    grid.notes = notes
    return grid


def _time(grid: Element, place: int) -> float:
    return place if (time := grid.find("Time")) is None else float(time.get("Value", place))


def _spell_out(grid: Element, folder: Path) -> None:
    """XDMF has defaults and a free letter case, and its other files lie beside it."""
    for part in grid:
        if part.tag == "Attribute":
            part.set("Center", part.get("Center", "Node"))
        else:
            kind = part.attrib.pop(f"{part.tag}Type", None) or part.get("Type", "XYZ")
            part.set("Type", kind.title() if part.tag == "Topology" else kind.upper())
    for item in grid.iter("DataItem"):
        item.set("Format", form := item.get("Format", "XML"))
        if form != "XML":
            name = (item.text or "").strip().split(":/")[0]
            if not (folder / name).is_file() and not (folder / name.rpartition(":")[0]).is_file():
                raise InputError(f"its numbers are in {name[:200]!r}, which is missing")
            if form == "Binary":
                if item.get("Endian") == "Big" or int(item.get("Seek", 0)):
                    raise InputError("meshio reads no binary data that is big-endian or has an offset")
                item.text = str(folder / name)


def _joined(meshes: list[Any]) -> Grid:
    if not meshes:
        raise InputError("it has no cells")
    if any(block.type.startswith("polyhedron") for mesh in meshes for block in mesh.cells):
        raise InputError("it has polyhedral cells, whose data meshio does not keep in order")
    starts = np.cumsum([0, *(len(mesh.points) for mesh in meshes)])
    blocks = [
        (block.type, block.data.astype(np.int64, casting="same_kind").reshape(len(block), -1) + start)
        for mesh, start in zip(meshes, starts, strict=False)
        for block in mesh.cells
    ]
    cell = {name: [part for mesh in meshes for part in mesh.cell_data[name]] for name in meshes[0].cell_data}
    point = {name: [mesh.point_data[name] for mesh in meshes] for name in meshes[0].point_data}
    points = np.concatenate([mesh.points for mesh in meshes])
    if points.shape[1:] not in ((2,), (3,)):
        raise InputError("its points must have two or three coordinates")
    data = {"cell": cell, "point": point}
    return Grid(
        points, blocks, {k: {name: _rows(parts) for name, parts in v.items()} for k, v in data.items()}
    )


def _rows(parts: list[Array]) -> Array:
    """XDMF may hold a tensor as (count, 3, 3)."""
    values = np.concatenate(parts)
    return values.reshape(len(values), -1) if values.ndim > 2 else values
