"""Models in TOML files and in input decks."""

import re
import tomllib
from collections.abc import Iterable, Mapping
from decimal import Decimal
from pathlib import Path
from typing import Any, NamedTuple

from polyconvex._algebra.polynomials import Shape
from polyconvex._energy.energy import Energy
from polyconvex._errors import InputError, shown
from polyconvex._io.paths import FilePath
from polyconvex._language.hints import nearest
from polyconvex._language.parameters import parameter_name
from polyconvex._language.shapes import checked_shape
from polyconvex._language.tokens import MINUS_SIGNS, tokens
from polyconvex._tables.cards import Card, read_card
from polyconvex._tables.decks import Deck, is_deck
from polyconvex._tables.decoding import LENIENT, encoding_of, naming, opened, printable
from polyconvex._tables.matrix_text import matrix_text

VERSION = 1
MAX_BYTES = 2**20
_KEYS = ("version", "name", "description", "energy", "shape", "params", "parameters", "domain")
# What word processors and web pages make of quotes, spaces and minus signs.
_TYPOGRAPHY = str.maketrans("“”„‘’\xa0\u202f\u2009" + MINUS_SIGNS, '"""\'\'   ' + "-" * len(MINUS_SIGNS))


class Recipe(NamedTuple):
    """The arguments of an `Energy`, any of which may yet be replaced."""

    text: str
    shape: Shape | None
    params: Mapping[str, Any]
    domain: Iterable[str] | None
    card: Card | None = None  # its formula depends on which constants are 0

    def energy(
        self,
        shape: Shape | None = None,
        params: Mapping[str, Any] | None = None,
        domain: Iterable[str] | str | None = None,
    ) -> Energy:
        if not isinstance(params, Mapping | None):
            raise InputError("params must map names to values, as in {'mu': 2}")
        given = {parameter_name(name): value for name, value in (params or {}).items()}
        text, own, own_domain = self.text, self.params, self.domain
        if self.card:
            if shape is not None and checked_shape(shape) != self.shape:
                raise InputError("a card is a 3×3 energy; for 2×2 points, add --plane-strain")
            text, own, own_domain = self.card.formula(given)
            params = {name: value for name, value in given.items() if name not in self.params or name in own}
        own = {name: value for name, value in own.items() if parameter_name(name) not in given}
        W = Energy(
            text, shape or self.shape, own | dict(params or {}), own_domain if domain is None else domain
        )
        # A misspelt name would leave the model's own value in force without a word.
        known = {parameter_name(name) for name in self.params}
        used = {token.text for text in (W.text, *W.domain) for token in tokens(text, definition=True)}
        used |= set(re.findall(r"\w+", " ".join([text, *map(str, own.values())])))  # or rewriting absorbed it
        for name in sorted(given.keys() - known - used - {entry[:-2] for entry in used}):
            raise InputError(f"the model has no parameter {name!r}{nearest(name, known)}")
        return W


def read_model(
    path: FilePath,
    *,
    shape: Shape | None = None,
    params: Mapping[str, Any] | None = None,
    domain: Iterable[str] | str | None = None,
    material: str | None = None,
) -> Energy:
    """The energy in a TOML file, or in a *HYPERELASTIC or *HYPERFOAM card of Abaqus or CalculiX.

    A TOML file has the keys `energy`, `shape`, `domain` and `params`. A card may stand in a whole input deck,
    and `material` chooses among several; the result's `text` is the formula that was understood.
    `shape` and `domain` replace those of the file, and `params` replaces its values name by name.
    """
    return load_model(path, material).energy(shape, params, domain)


def load_model(path: FilePath, material: str | None = None) -> Recipe:
    if not isinstance(material, str | None):
        raise InputError(f"material must be a name, not {shown(material)}")
    with opened(path) as file, naming(path):
        data = file.read(MAX_BYTES + 1)
        if Path(path).suffix.lower() == ".inp" or is_deck(data.decode(encoding_of(data), "replace")):
            file.seek(0)
            card = read_card(Deck(file, Path(path)), material)
            text, _, domain = card.formula({})
            return Recipe(text, (3, 3), card.constants, domain, card)
        if material is not None:
            raise InputError("it is no input deck, so it has no materials to choose from")
        if len(data) > MAX_BYTES:
            raise InputError("it passes the limit of 1 MB for a model")
        try:
            return _model(_document(data.decode(encoding_of(data), LENIENT)))
        except UnicodeError:
            raise InputError("the text is damaged; save the file as UTF-8") from None


def shape_from_text(text: str, name: str) -> Shape:
    match = re.fullmatch(r"\s*([0-9]{1,9})\s*[xX×,]\s*([0-9]{1,9})\s*", text)
    if match is None:
        raise InputError(f"{name} must look like 3x3, not {text!r}")
    return checked_shape((int(match[1]), int(match[2])))


def value_from_text(name: str, text: str) -> str:
    """A parameter's value in the energy language, from "2", "1 0.5; 0 1" or that language itself."""
    if re.fullmatch(rf"\s*[-+{MINUS_SIGNS}]?[0-9]+,[0-9]+([eE][-+]?[0-9]+)?\s*", text):
        raise InputError(f"{name} = {text}: write a number with a decimal point, or a vector in [ ]")
    return matrix_text(text, vectors_are_columns=True)


def _document(text: str) -> dict[str, Any]:
    lines = ["" if line.startswith("```") else line for line in re.split(r"\r\n?|\n", text)]
    try:
        return _parsed(lines)
    except InputError:
        # TOML also wants quotes around a key such as μ.
        key = re.compile(r"(^|[{,])(\s*)([^\s\"'#={,]*[^\s\0-\x7f][^\s\"'#={,]*)(?=\s*=)")
        return _parsed([key.sub(r'\1\2"\3"', line.translate(_TYPOGRAPHY)) for line in lines])


def _parsed(lines: list[str]) -> dict[str, Any]:
    try:
        return tomllib.loads("\n".join(lines) + "\n", parse_float=Decimal)
    except (ValueError, ArithmeticError, RecursionError) as error:
        place = re.search(r"at line ([0-9]+)", str(error))
        line = printable(lines[int(place[1]) - 1]) if place else ""
        advice = 'Formulas and fractions need quotes, as in mu = "1/3", and numbers a decimal point'
        raise InputError(f"not valid TOML: {error}\n  {line}\n{advice}") from None


def _model(document: dict[str, Any]) -> Recipe:
    if str(version := document.get("version", VERSION)) not in (f"{VERSION}", f"{VERSION}.0"):
        raise InputError(f"it has version {version}, and this polyconvex reads version {VERSION}")
    for key in document:
        if key not in _KEYS:
            raise InputError(f"unknown key {key[:40]!r}{nearest(key, _KEYS)} Parameters go below [params]")
    if "params" in document and "parameters" in document:
        raise InputError("it has both [params] and [parameters]; keep one")
    params = document.get("params", document.get("parameters", {}))
    if not isinstance(params, dict):
        raise InputError("params must be a table: a line [params], then lines such as mu = 2")
    for key in params.keys() & {"energy", "shape", "domain"}:
        raise InputError(f"{key} stands below [params], which makes it a parameter; move it above")
    text, domain = document.get("energy"), document.get("domain", [])
    if not isinstance(text, str):
        raise InputError('a model needs a line such as energy = "(|F|^2 - 1)^2"')
    domain = [domain] if isinstance(domain, str) else domain
    if not isinstance(domain, list) or not all(isinstance(item, str) for item in domain):
        raise InputError('domain must be a list of comparisons in quotes, such as ["det(F) >= 0"]')
    values = {name: value_from_text(name, v) if isinstance(v, str) else v for name, v in params.items()}
    return Recipe(text, _shape(document.get("shape")), values, domain)


def _shape(value: Any) -> Shape | None:
    if value is None:
        return None
    return shape_from_text("x".join(map(str, value)) if isinstance(value, list) else str(value), "shape")
