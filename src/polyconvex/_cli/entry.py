"""The process around the commands. It needs the standard library alone, so it outlives a broken install."""

import sys
import traceback
from contextlib import suppress

from polyconvex._cli import statuses
from polyconvex._cli.streams import spell_out_missing_characters


def run() -> None:
    """Python ends a crash with status 1, which would say that a proof fails."""
    try:
        spell_out_missing_characters()
        from polyconvex._cli.main import main

        main()
    except SystemExit:
        raise
    except KeyboardInterrupt:
        sys.exit(statuses.INTERRUPTED)
    except BaseException:  # a panic in Rust code is no Exception
        with suppress(Exception):
            traceback.print_exc()
            sys.stderr.write("error: polyconvex crashed; that says nothing about the energy or the proof\n")
        sys.exit(statuses.CRASH)
