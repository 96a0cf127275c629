"""Times `certify` on energies with known verdicts, and counts its verdicts on random two-well quartics.

    python benchmarks/verdicts.py [rows] [models] [wells] [threshold] [network] [path/to/materials.json]

That file lists objects with a name, text, shape, params, domain and truth, which may be "unknown".

Each row runs in a fresh process, so that its time includes every import and its memory is its own. There
is no other exact method to compare with; the baseline is the paper's plain SOS test on the same energy.
"""

import json
import resource
import subprocess
import sys
import time
from collections import Counter
from functools import partial
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from known_verdicts import FAILING_MODELS, GENERAL_ROWS, ROWS, adm, random_two_well, softplus_network

import polyconvex as pc

SECONDS = {2: 2, 3: 30}
MODEL_SECONDS = 10
KNOWN_SECONDS, UNKNOWN_SECONDS, NETWORK_SECONDS = 20, 30, 30
BASELINE_TIMEOUT = 10
WELLS = 200


def one_row(name, method):
    start = time.perf_counter()
    W = pc.models[name]() if name in pc.models else (ROWS | GENERAL_ROWS)[name][0]
    result = pc.certify(W, method=method)
    seconds = time.perf_counter() - start
    if name not in ROWS:
        _ = result.blame, result.stable_stretches
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        2**20 if sys.platform == "darwin" else 2**10
    )
    print(json.dumps([result.kind or result.verdict, seconds, megabytes, time.perf_counter() - start]))


def in_fresh_process(name, method, timeout=None):
    command = [sys.executable, __file__, "--row", name, method]
    return json.loads(subprocess.run(command, capture_output=True, check=True, timeout=timeout).stdout)


def baseline(name):
    try:
        verdict, seconds, *_ = in_fresh_process(name, "sos", BASELINE_TIMEOUT)
    except subprocess.TimeoutExpired:
        return f"over {BASELINE_TIMEOUT} s"
    except subprocess.CalledProcessError:
        return "past the memory limit"
    return f"{verdict}, {seconds:.1f} s"


def rows():
    print("| energy | found | seconds | MB | plain SOS test |\n| --- | --- | --- | --- | --- |")
    met = True
    for name, (W, truth) in ROWS.items():
        found, seconds, megabytes, _ = in_fresh_process(name, "auto")
        met &= found == truth and seconds < SECONDS[max(2, *W.shape)] and megabytes < 2048
        plain = baseline(name) if truth == "polyconvex" else "cannot refute"
        print(f"| {name} | {found} | {seconds:.1f} | {megabytes:.0f} | {plain} |", flush=True)
    return met


def models():
    """The catalogue, and the known verdicts beyond polynomials. No SOS test applies to most of them."""
    print("| energy | found | seconds | with the diagnosis | MB |\n| --- | --- | --- | --- | --- |")
    truths = {name: "rank-one" if name in FAILING_MODELS else "polyconvex" for name in pc.models}
    met = True
    for name, truth in (truths | {name: truth for name, (_, truth) in GENERAL_ROWS.items()}).items():
        found, seconds, megabytes, total = in_fresh_process(name, "auto")
        met &= found == truth and total < MODEL_SECONDS
        print(f"| {name} | {found} | {seconds:.1f} | {total:.1f} | {megabytes:.0f} |", flush=True)
    return met


def wells():
    rng, counts, times = np.random.default_rng(0), Counter(), []
    for k in range(WELLS):
        shape, polyconvex = [(2, 2), (3, 2), (3, 3)][k % 3], k % 2 == 0
        W = random_two_well(rng, shape, polyconvex)
        start = time.perf_counter()
        result = pc.certify(W)
        times.append(time.perf_counter() - start)
        wrong = result.verdict != "undecided" and (result.verdict != "not polyconvex") != polyconvex
        counts["wrong" if wrong else "exact" if result.exact else "inexact"] += 1
    print(
        f"{WELLS} two-well quartics: {counts['exact']} exact, {counts['inexact']} inexact, "
        f"{counts['wrong']} wrong; median {np.median(times):.2f} s, slowest {max(times):.2f} s"
    )
    return counts["wrong"] == 0 and counts["exact"] >= 0.98 * WELLS


def threshold():
    start = time.perf_counter()
    result = pc.threshold(adm(0), "gamma", (0, 2))
    print(f"{result} in {time.perf_counter() - start:.1f} s")
    return result.closed and result.proved <= 1 < result.refuted


def timed(make, limit):
    """The result, and the seconds on the clock and on the processor, in this process."""
    start = np.array([time.perf_counter(), time.process_time()])
    result = pc.certify(make(), time_limit=2 * limit)
    return result, *([time.perf_counter(), time.process_time()] - start)


def materials(path):
    print("| energy | truth | verdict | seconds | on the processor |\n| --- | --- | --- | --- | --- |")
    counts, met = Counter(), True
    for row in json.loads(Path(path).read_text(encoding="utf-8")):
        known = row["truth"] != "unknown"
        limit = KNOWN_SECONDS if known else UNKNOWN_SECONDS
        make = partial(pc.Energy, row["text"], tuple(row["shape"]), row["params"], row["domain"])
        result, seconds, used = timed(make, limit)
        met &= seconds < limit and (result.verdict == row["truth"] or not known)
        counts["known" if known else "unknown", "exact" if result.exact else "undecided"] += 1
        print(
            f"| {row['name']} | {row['truth']} | {result.verdict} | {seconds:.1f} | {used:.1f} |", flush=True
        )
    print("; ".join(f"{count} {truth} and {outcome}" for (truth, outcome), count in sorted(counts.items())))
    return met


def network():
    try:
        result, seconds, used = timed(partial(softplus_network, 16), NETWORK_SECONDS)
    except pc.InputError as error:
        print(f"2×16 softplus network: refused, because {str(error).splitlines()[0]}")
        return False
    print(f"2×16 softplus network: {result.verdict} in {seconds:.1f} s, {used:.1f} s on the processor")
    turned, failing, used = timed(partial(softplus_network, 16, "second"), NETWORK_SECONDS)
    print(f"with a turned weight: {turned.verdict} in {failing:.1f} s, {used:.1f} s on the processor")
    is_right = result.verdict == "polyconvex" and turned.verdict != "polyconvex"
    return is_right and max(seconds, failing) < NETWORK_SECONDS


if __name__ == "__main__":
    if sys.argv[1:2] == ["--row"]:
        one_row(*sys.argv[2:])
    else:
        parts = {"rows": rows, "models": models, "wells": wells, "threshold": threshold, "network": network}
        outcomes = [parts[name]() if name in parts else materials(name) for name in sys.argv[1:] or parts]
        print("every target is met" if all(outcomes) else "a target is missed")
        sys.exit(not all(outcomes))
