"""The public `sweep`: from points to a table of envelopes, in chunks that survive an interruption."""

import os
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, closing, nullcontext
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import IO, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from polyconvex._algebra.floats import Array
from polyconvex._energy.energy import Energy, checked_energy
from polyconvex._energy.matrices import checked_matrices
from polyconvex._envelope.api import envelope
from polyconvex._errors import InputError
from polyconvex._io.atomic import check_writable
from polyconvex._io.paths import FilePath
from polyconvex._language.shapes import is_whole
from polyconvex._runtime.deadlines import Deadline
from polyconvex._runtime.progress import bar, hidden
from polyconvex._tables.decoding import is_path
from polyconvex._tables.points import BLOCK, Points, open_points, sliced
from polyconvex._tables.results import Results, result_names, solve
from polyconvex._tables.spool import Spool
from polyconvex._tables.store import Store, claimed
from polyconvex._tables.writers import ResultTable, write_csv, write_npz

MAX_CHUNK = 2**20
_WRITERS = {".csv": write_csv, ".npz": write_npz}


@dataclass(frozen=True)
class Sweep:
    """How many `rows` were written, how many have `open` brackets, and how many an earlier run had solved."""

    rows: int
    open: int
    resumed: int
    notes: tuple[str, ...]


def sweep(
    W: Energy,
    points: FilePath | Points | ArrayLike,
    output: FilePath,
    *,
    order: int | None = None,
    tol: float = 1e-7,
    kind: Literal["polyconvex", "convex"] = "polyconvex",
    reduce: bool = True,
    workers: int | None = None,
    rescale: bool = False,
    time_limit: float | None = None,
    chunk: int | None = None,
    client: Any = None,
    progress: bool = False,
    **reading: Any,
) -> Sweep:
    """Write the envelope at each point to a .csv or .npz table, in memory that does not grow with the rows.

    `points` is a file, for which `reading` holds the options of `read_points`, or that function's result, or
    an array (..., m, n). Chunks of at most `chunk` rows are kept in the folder OUTPUT.chunks until the table
    is whole, and the same call resumes from them. `client` is a Dask client on whose workers to solve.
    `progress` shows a bar on a terminal. The other options are those of `envelope`. Past `time_limit` the
    table is written with the brackets so far, and the finished chunks stay.
    """
    deadline = Deadline(time_limit)
    checked_energy(W)
    known = ("by_columns", "decimal_comma", "encoding", "sheet") if is_path(points) else ()
    for name in reading.keys() - known:
        raise InputError(f"sweep has no option {name!r} for these points")
    check_output(output, points)
    options = {
        "order": order,
        "tol": tol,
        "kind": kind,
        "reduce": reduce,
        "workers": workers,
        "rescale": rescale,
    }
    with ExitStack() as stack:
        if isinstance(points, str | os.PathLike):
            blocks = stack.enter_context(open_points(points, W.shape, **reading))[1]
        else:
            blocks = _blocks(W, points)
        return run_sweep(W, blocks, output, options, chunk, client, progress, deadline)


def check_output(output: FilePath, points: Any) -> None:
    check_writable(output)
    if not _is_device(output) and Path(output).suffix.lower() not in _WRITERS:
        raise InputError(f"cannot write {output}: the name of a table ends in .csv or .npz")
    if (
        is_path(points)
        and os.path.isfile(points)
        and os.path.exists(output)
        and os.path.samefile(points, output)
    ):
        raise InputError(f"cannot write {output}: it is the file of points")


def run_sweep(
    W: Energy,
    blocks: Iterable[Points],
    output: FilePath | IO[bytes],
    options: Mapping[str, Any],
    chunk: int | None,
    client: Any,
    progress: bool,
    deadline: Deadline,
) -> Sweep:
    """A stream or a device gets CSV, and keeps no chunks to resume from."""
    _check_options(W, {**options, "time_limit": deadline.left()}, chunk, client)
    try:
        with ExitStack() as stack:
            if isinstance(output, str | os.PathLike) and not _is_device(output):
                target = Path(os.path.realpath(output))
                folder, write = Path(f"{target}.chunks"), _WRITERS[Path(output).suffix.lower()]
                stack.enter_context(claimed(folder))
            else:
                target, write = None, write_csv
                folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            with bar(progress, "reading") as advance:
                spool = Spool(
                    stack.enter_context(tempfile.TemporaryFile(dir=folder, prefix=".")), W, blocks, advance
                )
            size = int(chunk or _chunk_size(W, spool.count, options["reduce"]))
            store = Store(folder, _job(W, spool, options), size, insist=chunk is not None)
            if W.text.startswith("<callable"):  # nothing tells whether it is still the same function
                store.clear()
            table = ResultTable(W.shape, spool, store, _spans(spool.count, store.chunk))
            resumed = _fill(W, table, options, client, progress, deadline)
            if not isinstance(output, str | os.PathLike):
                with hidden() if output.isatty() else nullcontext():
                    write(output, table, lambda _: None)
                    output.flush()
            else:
                sink = store.replacing(target) if target else open(output, "wb")  # noqa: SIM115
                with sink as file, bar(progress and bool(target), "writing", spool.count) as advance:
                    write(file, table, advance)
            closed = sum(int(np.sum(flags)) for (flags,) in table.chunks(["closed"]))
            if not store.late:
                store.clear()
    except BrokenPipeError:
        raise
    except OSError as error:
        name = output if is_path(output) else "the table"
        kept = ". Finished chunks are kept; run again to resume" if _has_chunks(output) else ""
        raise InputError(f"cannot write {name}: {error.strerror}{kept}") from None
    notes = list(spool.notes)
    if store.late:
        kept = "; finished chunks are kept, so run again to resume" if _has_chunks(output) else ""
        notes.append(f"the time limit was reached, and the table has the brackets so far{kept}")
    return Sweep(spool.count, spool.count - closed, resumed, tuple(notes))


def _has_chunks(output: Any) -> bool:
    return is_path(output) and os.path.isdir(f"{os.path.realpath(output)}.chunks")


def _is_device(path: FilePath) -> bool:
    return (os.path.exists(path) and not os.path.isfile(path)) or str(path) == "/dev/stdout"


def _check_options(W: Energy, options: Mapping[str, Any], chunk: Any, client: Any) -> None:
    envelope(W, np.empty((0, *W.shape)), **options)
    if chunk is not None and not (is_whole(chunk) and 1 <= chunk <= MAX_CHUNK):
        raise InputError(f"chunk must be a whole number from 1 to the limit of {MAX_CHUNK:,}, not {chunk!r}")
    if client is not None:
        from polyconvex._tables.cluster import check_client

        check_client(client)


def _blocks(W: Energy, points: Any) -> Iterator[Points]:
    F = checked_matrices(points.F if isinstance(points, Points) else points, W.shape).reshape(-1, *W.shape)
    if not len(F):
        raise InputError("there are no points")
    whole = points if isinstance(points, Points) else Points(F, np.arange(len(F)) + 1)
    return (sliced(whole, start, start + BLOCK) for start in range(0, len(F), BLOCK))


def _chunk_size(W: Energy, count: int, reduce: bool) -> int:
    """Large chunks are quicker, since neighbours warm-start each other; small ones lose less to a kill.

    The size must not depend on the machine, or the table would.
    """
    least, most = (32, 32) if not reduce else (4096, 32768) if W.isotropic else (512, 8192)
    return min(max(count // 8, least), most)


def _spans(count: int, size: int) -> list[tuple[int, int]]:
    """Nearly equal chunks: a small remainder would miss the compiled path."""
    chunks = -(-count // size)
    return list(pairwise(count * k // chunks for k in range(chunks + 1)))


def _job(W: Energy, spool: Spool, options: Mapping[str, Any]) -> dict[str, Any]:
    order = options["order"] and int(options["order"])
    return {
        "energy": {"text": W.text, "shape": W.shape, "params": dict(W.params), "domain": W.domain},
        "points": {"count": spool.count, "sha256": spool.digest},
        "options": {
            "order": order,
            "tol": float(options["tol"]),
            "kind": options["kind"],
            "reduce": bool(options["reduce"]),
            **({"rescale": True} if options["rescale"] else {}),  # earlier stores lack it
        },
    }


def _fill(
    W: Energy, table: ResultTable, options: Mapping[str, Any], client: Any, progress: bool, deadline: Deadline
) -> int:
    """Solve the chunks that the store lacks, and return the number of rows that it had."""
    sizes, names = [stop - start for start, stop in table.spans], result_names(W.shape)
    missing = {index for index, size in enumerate(sizes) if not table.store.has(index, size, names)}
    resumed = table.spool.count - sum(sizes[index] for index in missing)

    def chunks() -> Iterator[tuple[int, Array]]:
        return ((index, table.spool.read(*table.spans[index], text=False).F) for index in sorted(missing))

    def limited() -> dict[str, Any]:
        return {**options, "time_limit": deadline.left()}

    with bar(progress, "solving", sum(sizes), resumed) as advance:

        def keep(index: int, results: Results) -> None:
            table.store.save(index, results, late=deadline.has_passed())
            missing.remove(index)
            advance(sizes[index])

        if client is not None:
            from polyconvex._tables.cluster import solve_chunks

            with deadline.enforced(), closing(solve_chunks(client, W, chunks(), limited())) as solved:
                for index, results in solved:
                    keep(index, results)
        # A cluster leaves chunks only when the time is up, and they then get W(F) from us.
        for index, F in chunks():
            keep(index, solve(W, F, limited()))
    return resumed
