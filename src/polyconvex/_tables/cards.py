"""What a *HYPERELASTIC or *HYPERFOAM card means: its constants by name, and its energy."""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from polyconvex._errors import InputError
from polyconvex._tables.decks import Deck, Keyword
from polyconvex._tables.decoding import printable

_PER_LINE, _MAX_ORDER = 8, 6
# The family of each form, and its order if that is fixed.
_FORMS = {
    "NEOHOOKEAN": ("reduced polynomial", 1),
    "YEOH": ("reduced polynomial", 3),
    "REDUCEDPOLYNOMIAL": ("reduced polynomial", None),
    "MOONEYRIVLIN": ("polynomial", 1),
    "POLYNOMIAL": ("polynomial", None),
    "OGDEN": ("Ogden", None),
    "ARRUDABOYCE": ("Arruda-Boyce", 1),
}
_CHAIN_SERIES = ("1/2", "1/20", "11/1050", "19/7000", "519/673750")
_CALCULIX_ZERO = Fraction(1, 10**10)


@dataclass(frozen=True)
class Card:
    """The `constants` have the names of the solvers' manuals."""

    title: str
    family: str
    order: int
    constants: dict[str, Any]
    notes: tuple[str, ...]

    def formula(self, given: Mapping[str, Any]) -> tuple[str, dict[str, Any], list[str]]:
        """The text, its parameters and its domain, with `given` in place of the card's own constants.

        Terms whose constant is 0 are left out. D1 = 0 means incompressible, as in Abaqus/Standard.
        """
        values = self.constants | {name: given[name] for name in given.keys() & self.constants}
        live = {name for name, value in values.items() if not _is_zero(value)}
        orders, volumetric = range(1, self.order + 1), _volumetric(values)
        compressible = self.family == "foam" or volumetric[0] in live
        if not compressible and (others := sorted(live & {*volumetric})):
            raise InputError(f"D1 = 0 makes the material incompressible, but {others[0]} is not 0")
        for k in orders:
            if f"mu{k}" in live and f"alpha{k}" not in live:
                raise InputError(f"alpha{k} is 0, and the energy divides by it")
        bar, terms = "bar" * compressible, []
        if self.family == "Arruda-Boyce":
            series = (
                f"{c}*({_power(f'I1{bar}', k + 1)} - {3 ** (k + 1)}){f'/lambda_m^{2 * k}' * bool(k)}"
                for k, c in enumerate(_CHAIN_SERIES)
            )
            terms = [f"mu*({' + '.join(series)})"]
        for name in (name for name in values if name in live | given.keys()):
            if name[0] == "C":
                powers = (_power(f"(I{k}{bar} - 3)", int(name[k])) for k in (1, 2) if name[k] != "0")
                terms.append("*".join([name, *powers]))
            elif re.fullmatch("mu[1-9]", name):
                terms.append(_stretch_term(name[2], self.family, compressible, f"nu{name[2]}" in live))
        if not terms:
            raise InputError("all its moduli are 0")
        for name in (name for name in volumetric if name in live and name[0] == "D"):
            terms.append("((J^2 - 1)/2 - log(J))/D" if name == "D" else f"(J - 1)^{2 * int(name[1])}/{name}")
        text = " + ".join(terms)
        used = {name: value for name, value in values.items() if name in re.findall(r"\w+", text)}
        domain = ["det(F) > 0"] if self.family == "foam" else [] if compressible else ["det(F) == 1"]
        return text, used, domain

    def remarks(self, given: Mapping[str, Any]) -> list[str]:
        """The notes, and where CalculiX reads the card in another way than Abaqus does."""
        names = [name for name in _volumetric(self.constants) if name[0] == "D"]
        shear = self.constants.get("mu") or _shear_modulus(self.constants)
        if self.order > 3 or not shear:
            return list(self.notes)
        replaced = [
            f"--param {name}={float((Fraction(1, 10) / shear) ** (k + 1)):.6g}"
            for k, name in enumerate(names)
            if name not in given and abs(self.constants[name]) < _CALCULIX_ZERO
            if k < 3 and 1e-100 < abs(shear) < 1e100
        ]
        advice = (
            f"unlike Abaqus, CalculiX replaces each D below 1e-10; to follow it, add {' '.join(replaced)}"
        )
        return [*self.notes, *[advice] * bool(replaced)]


def read_card(deck: Deck, name: str | None) -> Card:
    material = deck.material(name)
    keyword, notes = material.cards[0], list(deck.notes)
    family, order = _form(keyword)
    names = _names(family, order)
    values = _values(deck, keyword, names)
    constants = dict(zip(names, values, strict=False))
    if any(values[len(names) :]):
        notes.append(f"took {float(values[-1]):g}, after {names[-1]}, as the temperature")
    if "POISSON" in keyword.options:
        constants |= _from_poisson(
            constants, Fraction(deck.number(keyword.place, keyword.options["POISSON"]))
        )
    if material.inelastic:
        notes.append(f"left out {', '.join('*' + name for name in dict.fromkeys(material.inelastic))}")
    title = f"{printable(material.name) or 'the card'} in {keyword.place} ({family}, N={order})"
    return Card(title, family, order, constants, tuple(notes))


def _form(keyword: Keyword) -> tuple[str, int]:
    """Abaqus lets a name be cut short."""
    options, place = keyword.options, keyword.place
    if any(option.startswith("TESTDATA") for option in options):
        raise InputError(f"{place}: the solver fits this card to test data; put its fitted constants there")
    forms: list[tuple[str, int | None]] = []
    for option in [name for name in (keyword.name, *options) if name not in ("N", "POISSON", "MODULI")]:
        known = [form for name, form in _FORMS.items() if len(option) > 2 and name.startswith(option)]
        if not known and option not in ("HYPERELASTIC", "HYPERFOAM"):
            raise InputError(
                f"{place}: cannot read {option[:40]!r}. The known forms are NEO HOOKE, MOONEY-RIVLIN, "
                "POLYNOMIAL, REDUCED POLYNOMIAL, YEOH, OGDEN, ARRUDA-BOYCE and *HYPERFOAM"
            )
        forms += [("foam", None)] if option == "HYPERFOAM" else known
    if len(forms) > 1:
        raise InputError(f"{place}: the card names several forms")
    family, fixed = forms[0] if forms else ("polynomial", None)
    allowed = [str(k) for k in ([fixed] if fixed else range(1, _MAX_ORDER + 1))]
    if (order := options.get("N", allowed[0])) not in allowed:
        raise InputError(
            f"{place}: N must be {fixed or f'1 to {_MAX_ORDER}'} for this form, not {order[:20]!r}"
        )
    return family, int(order)


def _names(family: str, order: int) -> list[str]:
    orders = range(1, order + 1)
    if family == "Arruda-Boyce":
        return ["mu", "lambda_m", "D"]
    if "polynomial" in family:
        shear = [f"C{k - j}{j}" for k in orders for j in range(k + 1 if family == "polynomial" else 1)]
    else:
        shear = [f"{name}{k}" for k in orders for name in ("mu", "alpha")]
    return shear + [f"{'nu' if family == 'foam' else 'D'}{k}" for k in orders]


def _values(deck: Deck, keyword: Keyword, names: list[str]) -> list[Fraction]:
    """The constants and a temperature. Each has a fixed place among the eight of a line."""
    lines, count = keyword.lines, len(names) + 1
    if not lines:
        raise InputError(f"{keyword.place}: no constants follow the card")
    expected = f"{', '.join(names)} and perhaps a temperature, eight to a line"
    values: list[Fraction] = []
    for place, line in lines:
        if "." not in line and re.search("[0-9],[0-9]", line) and re.search(r"[,;]\s+[-+0-9]", line):
            raise InputError(f"{place}: commas separate numbers here; write decimal points")
        row = [Fraction(deck.number(place, cell)) for cell in line.rstrip(", \t").split(",")]
        room = count if len(lines) == 1 else min(_PER_LINE, count - len(values))
        if room <= 0:
            raise InputError(
                f"{place}: a second set of constants starts here, as for another temperature. "
                f"Keep one set: {expected}"
            )
        # Some programs fill a line with zeros.
        if any(row[room:]) or (len(row) > room and len(lines) > 1 and values):
            raise InputError(f"{place}: it has {len(row)} numbers, and room for {room}; expected {expected}")
        values += (row + [Fraction(0)] * room)[:room]
    if len(lines) == 1 and len(names) - len(_volumetric(names)) > max(len(row), _PER_LINE):
        raise InputError(f"{lines[0][0]}: the card ends early; expected {expected}")
    if len(values) < len(names):
        raise InputError(f"{lines[-1][0]}: the card ends early; expected {expected}")
    return values


def _from_poisson(constants: Mapping[str, Fraction], nu: Fraction) -> dict[str, Fraction]:
    names, shear = _volumetric(constants), _shear_modulus(constants)
    if any(constants[name] for name in names):
        raise InputError(f"the card gives both POISSON and {names[0]}; keep one")
    if not -1 < nu <= Fraction(1, 2) or not shear:
        raise InputError("POISSON must lie in (-1, 0.5], with a shear modulus that is not 0")
    return (
        dict.fromkeys(names, nu) if names[0] == "nu1" else {names[0]: 3 * (1 - 2 * nu) / (shear * (1 + nu))}
    )


def _shear_modulus(constants: Mapping[str, Any]) -> Any:
    if limit := constants.get("lambda_m"):
        slopes = (Fraction(c) * (k + 1) * (3 / limit**2) ** k for k, c in enumerate(_CHAIN_SERIES))
        return 2 * constants["mu"] * sum(slopes)
    moduli = sum(value for name, value in constants.items() if name.startswith("mu"))
    return moduli + 2 * (constants.get("C10", 0) + constants.get("C01", 0))


def _volumetric(names: Mapping[str, Any] | list[str]) -> list[str]:
    return [name for name in names if name.startswith(("D", "nu"))]


def _stretch_term(k: str, family: str, compressible: bool, has_poisson: bool) -> str:
    alpha, nu = f"alpha{k}", f"nu{k}"
    powers = " + ".join(f"s{i}^{alpha}" for i in (1, 2, 3))
    if family == "foam":  # with β = ν/(1 − 2ν), and its limit at β = 0
        volume = (
            f"+ (1 - 2*{nu})/{nu}*(J^(-{alpha}*{nu}/(1 - 2*{nu})) - 1)"
            if has_poisson
            else f"- {alpha}*log(J)"
        )
        return f"2*mu{k}/{alpha}^2*({powers} - 3 {volume})"
    if compressible:
        powers = f"({powers})*(J^(-1/3))^{alpha}"
    return f"2*mu{k}/{alpha}^2*({powers} - 3)"


def _power(base: str, exponent: int) -> str:
    return base if exponent == 1 else f"{base}^{exponent}"


def _is_zero(value: Any) -> bool:
    with suppress(ValueError, TypeError, OverflowError):
        return float(value) == 0
    return False
