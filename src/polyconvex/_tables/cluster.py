"""Solving chunks on a Dask cluster."""

import secrets
import threading
from collections.abc import Generator, Iterator, Mapping
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from itertools import islice
from typing import Any

from polyconvex._algebra.floats import Array
from polyconvex._energy.energy import Energy
from polyconvex._errors import InputError
from polyconvex._runtime.deadlines import check_time, time_left
from polyconvex._tables.results import solve
from polyconvex._tables.store import Columns

try:
    import distributed
except ImportError:
    raise InputError("a cluster needs Dask, the extra polyconvex[dask]: pip install distributed") from None

_CONNECT_SECONDS = 10


class _Solver(distributed.WorkerPlugin):
    """Dask sends a plugin once to each worker, also to one that joins later. The energy keeps its set-up."""

    def __init__(self, W: Energy, options: Mapping[str, Any]) -> None:
        self.W, self.options = W, options

    def setup(self, worker: Any) -> None:
        # One chunk at a time, on all the worker's threads: they share the energy's set-up.
        self.lock = threading.Lock()
        self.options = {**self.options, "workers": self.options["workers"] or worker.state.nthreads}


def _solve_chunk(plugin: str, F: Array) -> Columns:
    solver = distributed.get_worker().plugins[plugin]
    with solver.lock:
        return solve(solver.W, F, solver.options)


@contextmanager
def connected(address: str) -> Iterator[Any]:
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    try:
        yield client
    finally:
        client.close()


def check_client(client: Any) -> None:
    if not isinstance(client, distributed.Client) or client.asynchronous or client.status != "running":
        raise InputError(f"client must be a running, synchronous distributed.Client, not {client!r:.60}")


def solve_chunks(
    client: Any, W: Energy, chunks: Iterator[tuple[int, Array]], options: Mapping[str, Any]
) -> Generator[tuple[int, Columns], None, None]:
    """Results as they finish. The scheduler holds a chunk's points, and repeats it if its worker dies."""
    plugin = f"polyconvex-{secrets.token_hex(8)}"
    running: dict[Any, int] = {}
    finished = threading.Event()  # distributed.wait would need a default client
    try:
        client.register_plugin(_Solver(W, options), name=plugin)
        while True:
            # Enough to keep the workers busy, whose number may change, and few enough to bound the memory.
            room = max(2, 2 * sum(client.nthreads().values())) - len(running)
            for index, F in islice(chunks, max(room, 0)):
                future = client.submit(_solve_chunk, plugin, F, key=f"{plugin}-{index}")
                future.add_done_callback(lambda _: finished.set())
                running[future] = index
            if not running:
                return
            check_time()
            finished.wait(timeout=min(2, time_left()))
            finished.clear()
            for future in [future for future in running if future.done()]:
                yield running[future], future.result()
                del running[future]
                future.release()
    except ImportError as error:
        raise InputError(f"the scheduler and every worker need polyconvex installed: {error}") from None
    except (distributed.KilledWorker, CancelledError, OSError, RuntimeError) as error:
        raise InputError(
            f"the cluster failed: {str(error).rstrip('.')}. Finished chunks are kept; run again to resume"
        ) from None
    finally:
        if client.status == "running":
            with suppress(OSError, ValueError):
                client.cancel(list(running))
                client.unregister_worker_plugin(plugin)
