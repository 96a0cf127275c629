"""From a file of points to a table or a mesh with more columns, in chunks that survive an interruption."""

import os
import tempfile
from collections.abc import Callable, Generator, Iterator, Mapping
from contextlib import ExitStack, closing, nullcontext
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import IO, Any, NamedTuple, TypeAlias

import numpy as np

from polyconvex._algebra.floats import Array
from polyconvex._algebra.polynomials import Shape
from polyconvex._energy.energy import Energy
from polyconvex._energy.matrices import checked_matrices
from polyconvex._errors import InputError
from polyconvex._io.atomic import check_writable
from polyconvex._io.paths import FilePath
from polyconvex._language.shapes import is_whole
from polyconvex._runtime.deadlines import Deadline
from polyconvex._runtime.progress import bar, hidden
from polyconvex._tables.decoding import is_path
from polyconvex._tables.points import open_points
from polyconvex._tables.reading import BLOCK, Points, Reading, Source, sliced
from polyconvex._tables.spool import Spool
from polyconvex._tables.store import Columns, Store, claimed
from polyconvex._tables.writers import ResultTable, write_csv, write_npz

MAX_CHUNK = 2**20
MESH_SUFFIXES = (".vtu", ".xdmf")
_WRITERS = {".csv": write_csv, ".npz": write_npz}
Chunks: TypeAlias = Iterator[tuple[int, Array]]
# The shape that a model declares, if any, and its energy for the shape of the points.
EnergyMaker: TypeAlias = tuple[Shape | None, Callable[[Shape | None], Energy]]


@dataclass(frozen=True)
class Job:
    """`compute(W, F)` gives the columns for a chunk: numbers, flags or text, and vectors or matrices.

    With `options`, which tell this job from any other, finished chunks are kept to resume from.
    """

    compute: Callable[[Energy, Array], Columns]
    chunk: int | None = None
    deadline: Deadline = field(default_factory=lambda: Deadline(None))
    options: Callable[[], Mapping[str, Any]] | None = None
    check: Callable[[Energy], object] = lambda W: None  # runs before the points are read
    default_chunk: Callable[[Energy, int], int] = lambda W, count: 4096
    elsewhere: Callable[[Energy, Chunks], Generator[tuple[int, Columns], None, None]] | None = None
    remarks: Callable[[ResultTable], list[str]] = lambda table: []  # notes on the finished table


class Written(NamedTuple):
    rows: int
    true: dict[str, int]  # for each column of flags, the rows in which it holds
    resumed: int
    notes: tuple[str, ...]


def add_columns(
    energy: EnergyMaker,
    points: Any,
    output: FilePath | IO[bytes],
    job: Job,
    reading: Reading = Reading(),  # noqa: B008
    progress: bool = False,
) -> Written:
    """Write the points of a file, or of an array, with the job's columns.

    `output` is a .csv or .npz table, or a .vtu or .xdmf mesh. A stream or a device gets CSV.
    """
    if not hasattr(output, "write"):
        _check_output(output, points)
    if job.chunk is not None and not (is_whole(job.chunk) and 1 <= job.chunk <= MAX_CHUNK):
        raise InputError(
            f"chunk must be a whole number from 1 to the limit of {MAX_CHUNK:,}, not {job.chunk!r}"
        )
    declared, make = energy
    with ExitStack() as stack:
        if isinstance(points, str | os.PathLike):
            source = stack.enter_context(open_points(points, declared, reading))
        else:
            source = _in_memory(points, declared)
        if declared is None and source.shape == (2, 2):
            W, notes = _plane_energy(make)
            source = replace(source, notes=(*source.notes, *notes))
        else:
            W = make(source.shape)
        job.check(W)
        try:
            return _run(W, source, output, job, progress)
        except BrokenPipeError:
            raise
        except OSError as error:
            name = output if is_path(output) else "the table"
            kept = ". Finished chunks are kept; run again to resume" if _has_chunks(output) else ""
            raise InputError(f"cannot write {name}: {error.strerror}{kept}") from None


def _check_output(output: Any, points: Any) -> None:
    check_writable(output)
    if not _is_device(output) and Path(output).suffix.lower() not in (*_WRITERS, *MESH_SUFFIXES):
        raise InputError(
            f"cannot write {output}: a table's name ends in .csv or .npz, and a mesh's in .vtu or .xdmf"
        )
    if (
        is_path(points)
        and os.path.isfile(points)
        and os.path.exists(output)
        and os.path.samefile(points, output)
    ):
        raise InputError(f"cannot write {output}: it is the file of points")


def _in_memory(points: Any, shape: Shape | None) -> Source:
    F = checked_matrices(points.F if isinstance(points, Points) else points, shape)
    F = F.reshape(-1, *F.shape[-2:])
    if not len(F):
        raise InputError("there are no points")
    whole = points if isinstance(points, Points) else Points(F, np.arange(len(F)) + 1)
    return Source(F.shape[1:], (sliced(whole, start, start + BLOCK) for start in range(0, len(F), BLOCK)))


def _plane_energy(make: Callable[[Shape | None], Energy]) -> tuple[Energy, list[str]]:
    """2×2 points for a model that states no shape: a 2×2 energy, or a 3×3 one in plane strain."""
    both = "add --plane-strain for the 3×3 energy with F33 = 1, or --shape 2x2"
    try:
        solid = make((3, 3))
    except InputError:
        return make((2, 2)), []
    try:
        W = make((2, 2))
    except InputError as error:
        raise InputError(f"{error}\nThe points are 2×2. For plane strain, add --plane-strain") from None
    if abs(solid(np.eye(3))) <= 1e-12 * solid.scale and abs(rest := W(np.eye(2))) > 1e-12 * W.scale:
        raise InputError(
            f"the points are 2×2, and the model states no shape. As a 3×3 energy it has W(I) = 0, "
            f"but as a 2×2 one W(I) = {rest:.6g}; {both}"
        )
    return W, [f"read the model as a 2×2 energy, like the points; to choose, {both}"]


def _run(W: Energy, source: Source, output: FilePath | IO[bytes], job: Job, progress: bool) -> Written:
    with ExitStack() as stack:
        target, write = None, write_csv
        if isinstance(output, str | os.PathLike) and not _is_device(output):
            target, write = Path(os.path.realpath(output)), _writer(source, output)
            stack.enter_context(claimed(folder := Path(f"{target}.chunks")))
        else:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        with bar(progress, "reading") as advance:
            scratch = stack.enter_context(tempfile.TemporaryFile(dir=folder, prefix="."))
            spool = Spool(scratch, W, source.blocks, advance)
        size = int(job.chunk or job.default_chunk(W, spool.count))
        store = Store(folder, _identity(W, spool, job), size, insist=job.chunk is not None)
        if job.options is None:
            stack.callback(store.clear)
        if job.options is None or W.text.startswith("<callable"):  # nothing tells that it is the same again
            store.clear()
        table = ResultTable(W.shape, spool, store, _spans(spool.count, store.chunk))
        resumed = _fill(W, table, job, progress)
        if not isinstance(output, str | os.PathLike):
            with hidden() if output.isatty() else nullcontext():
                write(output, table, lambda _: None)
                output.flush()
        else:
            sink = store.replacing(target) if target else open(output, "wb")  # noqa: SIM115
            with sink as file, bar(progress and bool(target), "writing", spool.count) as advance:
                write(file, table, advance)
        flags = [name for name, dtype in table.results.items() if dtype.kind == "b"]
        counts = np.sum([list(map(np.count_nonzero, chunk)) for chunk in table.chunks(flags)], axis=0)
        notes = [*source.notes, *spool.notes, *job.remarks(table)]
        if not store.late:
            store.clear()
    if store.late:
        kept = "; finished chunks are kept, so run again to resume" if _has_chunks(output) else ""
        notes.append(f"the time limit was reached, and the table has the brackets so far{kept}")
    return Written(spool.count, dict(zip(flags, counts.tolist(), strict=True)), resumed, tuple(notes))


def _writer(source: Source, output: FilePath) -> Any:
    if (suffix := Path(output).suffix.lower()) in _WRITERS:
        return _WRITERS[suffix]
    if source.mesh is None:
        raise InputError(f"cannot write {output}: the points come from no mesh file; write .csv or .npz")
    return partial(source.mesh.write, suffix)


def _has_chunks(output: Any) -> bool:
    return is_path(output) and os.path.isdir(f"{os.path.realpath(output)}.chunks")


def _is_device(path: FilePath) -> bool:
    return (os.path.exists(path) and not os.path.isfile(path)) or str(path) == "/dev/stdout"


def _spans(count: int, size: int) -> list[tuple[int, int]]:
    """Nearly equal chunks: a small remainder would miss the compiled path."""
    chunks = -(-count // size)
    return list(pairwise(count * k // chunks for k in range(chunks + 1)))


def _identity(W: Energy, spool: Spool, job: Job) -> dict[str, Any]:
    return {
        "energy": {"text": W.text, "shape": W.shape, "params": dict(W.params), "domain": W.domain},
        "points": {"count": spool.count, "sha256": spool.digest},
        "options": job.options and job.options(),
    }


def _fill(W: Energy, table: ResultTable, job: Job, progress: bool) -> int:
    """Compute the chunks that the store lacks, and return the number of rows that it had."""
    sizes = [stop - start for start, stop in table.spans]
    missing = {index for index, size in enumerate(sizes) if not table.store.has(index, size)}
    resumed = table.spool.count - sum(sizes[index] for index in missing)

    def chunks() -> Chunks:
        return ((index, table.spool.read(*table.spans[index], text=False).F) for index in sorted(missing))

    with bar(progress, "solving", sum(sizes), resumed) as advance:

        def keep(index: int, columns: Columns) -> None:
            table.store.save(index, columns, late=job.deadline.has_passed())
            missing.remove(index)
            advance(sizes[index])

        if job.elsewhere:
            with job.deadline.enforced(), closing(job.elsewhere(W, chunks())) as solved:
                for index, columns in solved:
                    keep(index, columns)
        # A cluster leaves chunks only when the time is up, and they then get W(F) from us.
        for index, F in chunks():
            keep(index, job.compute(W, F))
    return resumed
