"""The command line."""

import argparse
import sys
import time
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

from threadpoolctl import threadpool_limits

from audit import ledger
from audit.drawing.mixes import WIDE, WIDE_STRIDE
from audit.schedule import Schedule
from audit.steps import STEPS
from audit.summary import is_audited, summarise
from audit.supervisor import outcomes
from audit.warm_up import warm_up

DEFAULT_COUNT = 200
FAMILY_DRAWS = 5000  # among which one family is sought
# A replay should not be cut off just because the machine is slower.
REPLAY_PATIENCE = 20


def main(arguments: Sequence[str] | None = None) -> int:
    """Returns 1 if there are findings."""
    parser = _parser()
    options = parser.parse_args(arguments)
    if options.summary and not (options.output / ledger.ENERGIES).exists():
        parser.error(f"{options.output} holds no run")
    if not options.patience > 0:
        parser.error("--patience must be positive")
    records = ledger.read(options.output) if options.summary else _run(options)
    sys.stdout.write(summarise(records) + "\n")
    return int(any(record["failed"] for record in records))


def _run(options: argparse.Namespace) -> list[ledger.Record]:
    replay = options.only is not None
    patience = options.patience * (REPLAY_PATIENCE if replay else 1)
    schedule = Schedule(options.seed, patience, tuple(options.steps))
    stride = WIDE_STRIDE if options.wide or options.family else 1
    first = options.start + -options.start % stride
    indices = range(options.only, options.only + 1) if replay else range(first, sys.maxsize, stride)
    if options.family:
        indices = [index for index in indices[:FAMILY_DRAWS] if schedule.case(index).family == options.family]
    count = options.count or (sys.maxsize if options.minutes else DEFAULT_COUNT)
    deadline = time.monotonic() + 60 * (options.minutes or float("inf"))
    records, audited = [], 0
    warm_up(kernels=not options.steps or "batch" in options.steps)
    with threadpool_limits(1), closing(outcomes(schedule, indices)) as results:
        for index, outcome in results:
            case = schedule.case(index)
            records.append(ledger.as_record(options.seed, index, case, outcome))
            scripts = [ledger.as_script(options.seed, index, finding) for finding in outcome.findings]
            if replay:
                sys.stdout.write("".join(scripts) or f"# No finding for {case.arguments}\n\n")
            else:
                ledger.append(options.output, records[-1], scripts)
            audited += is_audited(records[-1])
            if audited >= count or time.monotonic() > deadline:
                break
    return records


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("python -m audit", description="Hold polyconvex against brute force.")
    add = parser.add_argument
    add("--seed", type=_natural, default=0)
    add("--start", type=_natural, default=0, metavar="K", help="the first energy's index")
    add("--count", type=_natural, metavar="N", help=f"stop at N audited energies (default {DEFAULT_COUNT})")
    add("--minutes", type=float, metavar="M", help="stop after M minutes on the clock")
    add("--only", type=_natural, metavar="K", help="replay one energy and print its findings")
    add("--wide", action="store_true", help="skip the cheap polynomials, which are two draws in three")
    add("--family", choices=[family.__name__ for family in WIDE.families], help="skip all other families")
    add("--steps", nargs="+", choices=list(STEPS), default=[], help="give every energy exactly these steps")
    add("--patience", type=float, default=1, metavar="X", help="multiply each call's processor time by X")
    add("--output", type=Path, default=Path("build/audit"), metavar="FOLDER", help="default: %(default)s")
    add("--summary", action="store_true", help="only add up the runs in the output folder")
    return parser


def _natural(text: str) -> int:
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of at least 0")
    return int(text)
