"""The folder of finished chunks, from which a sweep resumes."""

import json
import os
import re
import zipfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import IO, Any, TypeAlias

import numpy as np

from polyconvex._algebra.floats import Array
from polyconvex._errors import InputError
from polyconvex._io.atomic import replacing
from polyconvex._tables.lock import Taken, locked

Columns: TypeAlias = Mapping[str, Array]  # the first axis of each runs over the points
FORMAT, VERSION = "polyconvex sweep", 1
_MANIFEST = "sweep.json"
_OWN = re.compile(r"[0-9]{8}\.(npz|late)|draft|lock|sweep\.json")
_DIFFERENCES = {"energy": "another energy", "points": "other points", "options": "other options"}


class Store:
    """`job` says what is computed. A stored sweep keeps its own chunk size, as results depend on it."""

    def __init__(self, folder: Path, job: Mapping[str, Any], chunk: int, insist: bool) -> None:
        self._folder, self.chunk = folder, chunk
        self.late: set[int] = set()  # chunks that a time limit cut short, which serve this run alone
        job = json.loads(json.dumps(job))
        if any(folder.glob("*.npz")):
            self._check_manifest(job, insist)
            return
        with self.replacing(folder / _MANIFEST) as file:
            file.write(json.dumps({"format": FORMAT, "version": VERSION, **job, "chunk": chunk}).encode())

    def _check_manifest(self, job: Mapping[str, Any], insist: bool) -> None:
        afresh = "To start afresh, delete that folder or choose another output"
        try:
            found = json.loads((self._folder / _MANIFEST).read_bytes())
            known = (found["format"], found["version"]) == (FORMAT, VERSION) and found["chunk"] >= 1
        except (FileNotFoundError, ValueError, KeyError, TypeError):
            known = False
        if not known or not isinstance(found["chunk"], int):
            raise InputError(f"{self._folder} is damaged, or is not a sweep of version {VERSION}. {afresh}")
        differences = [text for key, text in _DIFFERENCES.items() if found.get(key) != job[key]]
        if insist and found["chunk"] != self.chunk:
            differences.append(f"chunks of {found['chunk']} rows")
        if differences:
            raise InputError(
                f"{self._folder} holds an unfinished sweep with {' and '.join(differences)}. {afresh}"
            )
        self.chunk = found["chunk"]

    def has(self, index: int, count: int) -> bool:
        """Whether the chunk is there and whole. Reading it tests its checksums."""
        try:
            columns = self.load(index)
        except (OSError, ValueError, LookupError, EOFError, NotImplementedError, zipfile.BadZipFile):
            return False
        return {column.shape for column in columns.values()} == {(count,)}

    def load(self, index: int, names: Iterable[str] | None = None) -> Columns:
        """These columns of a chunk, or all. Text comes as an array of objects."""
        with self._path(index).open("rb") as file, np.load(file, allow_pickle=False) as archive:
            stored = set(archive)
            if names is None:
                names = [name for name in archive if not (name[-1:] == "s" and name[:-1] in stored)]
            return {
                name: archive[f"{name}s"].astype(object)[archive[name]]
                if f"{name}s" in stored
                else archive[name]
                for name in names
            }

    def save(self, index: int, columns: Columns, late: bool = False) -> None:
        """A matrix P becomes P11, P12, …, and a text `reason` holds places in one more array, `reasons`."""
        arrays: dict[str, Any] = {}
        for name, column in columns.items():
            if column.dtype.kind in "OUT":
                places: dict[str, int] = {}
                codes = [places.setdefault(text, len(places)) for text in column.tolist()]
                arrays |= {name: np.array(codes, dtype=np.int32), f"{name}s": np.array(list(places))}
            else:
                for place in np.ndindex(column.shape[1:]):
                    arrays[name + "".join(str(k + 1) for k in place)] = column[:, *place]
        if late:
            self.late.add(index)
        with self.replacing(self._path(index)) as file:
            np.savez(file, **arrays)

    def replacing(self, target: Path) -> AbstractContextManager[IO[bytes]]:
        """The draft is in the folder, so that a kill leaves no other litter."""
        return replacing(target, self._folder / "draft")

    def clear(self) -> None:
        for path in self._folder.glob("*.npz"):
            path.unlink()

    def _path(self, index: int) -> Path:
        return self._folder / f"{index:08d}.{'late' if index in self.late else 'npz'}"


@contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """Make the folder and keep other runs out of it. It is removed if it ends up without chunks."""
    folder.mkdir(exist_ok=True)
    # File managers and NFS leave hidden files.
    if others := [name for name in os.listdir(folder) if not _OWN.fullmatch(name) and name[0] != "."]:
        raise InputError(f"{folder} is needed for finished chunks, but holds {others[0]}; move it away")
    try:
        with locked(folder / "lock"):
            try:
                yield
            finally:
                with suppress(OSError):
                    for path in folder.glob("*.late"):
                        path.unlink()
                if not any(folder.glob("*.npz")):
                    with suppress(OSError):
                        for name in (_MANIFEST, "draft"):
                            (folder / name).unlink(missing_ok=True)
    except Taken:
        raise InputError(f"another sweep is at work in {folder}") from None
    finally:
        with suppress(OSError):  # unless it is empty
            folder.rmdir()
