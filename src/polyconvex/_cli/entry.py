"""The process around the commands. It needs the standard library alone, so it outlives a broken install."""

import os
import sys
import traceback
from contextlib import suppress

from polyconvex._cli import statuses
from polyconvex._cli.streams import spell_out_missing_characters
from polyconvex._runtime.background import has_abandoned_jobs


def run() -> None:
    """Python ends a crash with status 1, which would say that a proof fails."""
    try:
        spell_out_missing_characters()
        from polyconvex._cli.main import main

        main()
    except SystemExit as stop:
        _leave_abandoned_jobs(stop.code)
        raise
    except KeyboardInterrupt:
        _leave_abandoned_jobs(statuses.INTERRUPTED)
        sys.exit(statuses.INTERRUPTED)
    except BaseException:  # a panic in Rust code is no Exception
        with suppress(Exception):
            traceback.print_exc()
            sys.stderr.write("error: polyconvex crashed; that says nothing about the energy or the proof\n")
        sys.exit(statuses.CRASH)


def _leave_abandoned_jobs(status: object) -> None:
    """Python would wait for a compiler or a solver that has outlasted the time limit."""
    if has_abandoned_jobs() and isinstance(status, int):
        for stream in filter(None, (sys.stdout, sys.stderr)):
            with suppress(OSError, ValueError):
                stream.flush()
        os._exit(status)
