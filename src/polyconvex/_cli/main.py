"""The list of commands, and the exit statuses of their errors."""

import sys
from contextlib import suppress
from typing import Annotated

import typer

import polyconvex
from polyconvex._cli import envelope, export, models, plot, stability, statuses, verdicts
from polyconvex._errors import InputError, ProofError
from polyconvex._runtime.progress import shown

_QUIET_SECONDS = 1.0  # starting Python and importing take up to another

app = typer.Typer(
    add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
)
envelope.register(app)
verdicts.register(app)
stability.register(app)
plot.register(app)
models.register(app)
export.register(app)


def _print_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"polyconvex {polyconvex.__version__}")
        raise typer.Exit


@app.callback()
def _overview(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Is an energy W(F) stable or polyconvex, and what is its polyconvex envelope?

    \b
    Examples:
      polyconvex stability part.inp --stretches 0.5:3
      polyconvex envelope "(|F|^2 - 1)^2" --at "0.3 0 0; 0 0.3 0; 0 0 0.3"
      polyconvex certify "|F|^2*(|F|^2 - 2*det(F))" --shape 2x2
      polyconvex envelope model.toml --points gradients.csv --output result.csv

    Exit status: 0 for an answer of any kind, 1 for a proof that fails, 2 for bad input, 3 for a crash.
    """


def main() -> None:
    try:
        # On Windows, Click would match the * of a formula against the names of files.
        with shown(after=_QUIET_SECONDS):
            app(prog_name="polyconvex", windows_expand_args=False)
    except (InputError, ProofError) as error:
        with suppress(OSError):
            typer.echo(f"error: {error}", err=True)
        sys.exit(statuses.BAD_INPUT if isinstance(error, InputError) else statuses.PROOF_FAILS)
    except SystemExit as stop:
        if stop.code != statuses.PROOF_FAILS:
            raise
        # Typer and Rich end with that status on a closed pipe, and Typer on an EOFError too.
        if isinstance(stop.__context__, BrokenPipeError):
            sys.exit(statuses.CLOSED_PIPE)
        raise RuntimeError("the command was aborted") from stop
