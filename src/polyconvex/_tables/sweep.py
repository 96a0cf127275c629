"""The public `sweep`: from points to a table of envelopes, in chunks that survive an interruption."""

from collections.abc import Generator, Mapping
from dataclasses import dataclass, fields
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from polyconvex._energy.energy import Energy, checked_energy
from polyconvex._envelope.api import envelope
from polyconvex._errors import InputError
from polyconvex._io.paths import FilePath, as_path
from polyconvex._runtime.deadlines import Deadline
from polyconvex._tables.columns import Chunks, Job, Written, add_columns
from polyconvex._tables.decoding import is_path
from polyconvex._tables.reading import Points, Reading
from polyconvex._tables.results import solve
from polyconvex._tables.store import Columns
from polyconvex._tables.writers import ResultTable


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

    If the points are a VTU or XDMF result, `output` may be a .vtu or .xdmf mesh with the columns added.
    `points` is a file, for which `reading` holds the options of `read_points`, or that function's result, or
    an array (..., m, n). Chunks of at most `chunk` rows are kept in the folder OUTPUT.chunks until the table
    is whole, and the same call resumes from them. `client` is a Dask client on whose workers to solve.
    `progress` shows a bar on a terminal. The other options are those of `envelope`. Past `time_limit` the
    table is written with the brackets so far, and the finished chunks stay.
    """
    deadline = Deadline(time_limit)
    checked_energy(W)
    known = [option.name for option in fields(Reading)] if is_path(points) else []
    for name in reading.keys() - known:
        raise InputError(f"sweep has no option {name!r} for these points")
    as_path(output)
    options = {
        "order": order,
        "tol": tol,
        "kind": kind,
        "reduce": reduce,
        "workers": workers,
        "rescale": rescale,
    }
    job = envelope_job(options, chunk, client, deadline)
    return summary(add_columns((W.shape, lambda _: W), points, output, job, Reading(**reading), progress))


def summary(written: Written) -> Sweep:
    return Sweep(written.rows, written.rows - written.true["closed"], written.resumed, written.notes)


def envelope_job(options: Mapping[str, Any], chunk: int | None, client: Any, deadline: Deadline) -> Job:
    def limited() -> dict[str, Any]:
        return {**options, "time_limit": deadline.left()}

    def check(W: Energy) -> None:
        envelope(W, np.empty((0, *W.shape)), **limited())
        if client is not None:
            from polyconvex._tables.cluster import check_client

            check_client(client)

    def on_cluster(W: Energy, chunks: Chunks) -> Generator[tuple[int, Columns], None, None]:
        from polyconvex._tables.cluster import solve_chunks

        return solve_chunks(client, W, chunks, limited())

    return Job(
        lambda W, F: solve(W, F, limited()),
        chunk,
        deadline,
        options=lambda: _recorded(options),
        check=check,
        default_chunk=lambda W, count: _chunk_size(W, count, options["reduce"]),
        elsewhere=None if client is None else on_cluster,
        remarks=_infinite_envelopes,
    )


def _infinite_envelopes(table: ResultTable) -> list[str]:
    """Their brackets count as closed, and a mesh has no column `reason`, so they could pass unseen."""
    count, first = 0, ""
    for index, (lower, upper) in enumerate(table.chunks(["lower", "upper"])):
        rows = np.flatnonzero(np.equal(lower, np.inf) | np.equal(upper, -np.inf))
        if len(rows) and not count:
            first = table.store.load(index, ["reason"])["reason"][rows[0]]
        count += len(rows)
    if not count:
        return []
    return [f"{count:,} of {table.spool.count:,} envelopes are infinite. At the first such point, {first}"]


def _chunk_size(W: Energy, count: int, reduce: bool) -> int:
    """Large chunks are quicker, since neighbours warm-start each other; small ones lose less to a kill.

    The size must not depend on the machine, or the table would.
    """
    least, most = (32, 32) if not reduce else (4096, 32768) if W.isotropic else (512, 8192)
    return min(max(count // 8, least), most)


def _recorded(options: Mapping[str, Any]) -> dict[str, Any]:
    return {
        "order": options["order"] and int(options["order"]),
        "tol": float(options["tol"]),
        "kind": options["kind"],
        "reduce": bool(options["reduce"]),
        **({"rescale": True} if options["rescale"] else {}),  # earlier stores lack it
    }
