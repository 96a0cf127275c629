"""The `models` command."""

from typing import Annotated, Any

import typer

from polyconvex._catalogue.models import NamedModel, models
from polyconvex._cli.options import JsonOption
from polyconvex._cli.output import print_json, print_report


def register(app: typer.Typer) -> None:
    app.command("models")(_models)


def _models(
    name: Annotated[
        str | None, typer.Argument(metavar="NAME", help="Show this model in full.", show_default=False)
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """List the well-known energies. A name works wherever a formula does.

    \b
    Examples:
      polyconvex models
      polyconvex models gent
      polyconvex certify gent --param Jm=30
    """
    if as_json:
        print_json({key: _fields(m) for key, m in models.items()} if name is None else _fields(models[name]))
    elif name is None:
        print_report((model.name, model.description) for model in models.values())
    else:
        model = models[name]
        rows = [
            ("model", model.description),
            ("energy", model.text),
            ("shape", "{}x{}".format(*model.shape)),
            ("parameters", "\n".join(f"{key} = {value}" for key, value in model.params.items())),
            ("domain", "\n".join(model.domain)),
        ]
        print_report(row for row in rows if row[1])


def _fields(model: NamedModel) -> dict[str, Any]:
    return {key: getattr(model, key) for key in ("name", "description", "text", "shape", "params", "domain")}
