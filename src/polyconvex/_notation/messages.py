"""What to tell someone whose formula has a name without a value, or with two readings."""

import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager

from polyconvex._errors import InputError
from polyconvex._language.hints import nearest
from polyconvex._language.syntax import Node
from polyconvex._notation.functions import NAMES, function_named
from polyconvex._notation.quantities import STRETCH
from polyconvex._notation.spelling import folded

_SHOWN = 30
_POLAR = (
    "the factor in F = RU = VR works only where the formula reduces to singular values, as |F - R|^2 does"
)
_MEANINGS = {
    "e": "write a constant power of Euler's number as exp(2)",
    **dict.fromkeys("Tt", "write a transpose as F.T"),
    **dict.fromkeys("Bb", "for the left Cauchy–Green tensor, define B = F*F.T"),
    **dict.fromkeys("RUV", _POLAR),
    **dict.fromkeys(
        ("I4", "I6", "I4bar", "I6bar"), "define a fibre invariant first, as in I4 = |F*a|^2; W = …"
    ),
    **dict.fromkeys(("oo", "inf", "Infinity"), "to make W infinite, give a domain"),
    **dict.fromkeys("CE", "it is not set in bold, as the tensor is"),
}
_INSTEAD = {
    **dict.fromkeys(
        ("heaviside", "unitstep", "heavisidetheta", "h"), "where(x >= 0, 1, 0), with > or >= as you need"
    ),
    **dict.fromkeys(
        ("eig", "eigvals", "eigenvalues", "svd", "svdvals"), "the singular values of F as s1, s2, s3"
    ),
    "cbrt": "x^(1/3), which needs x >= 0",
    "sum": "the sum out, or as ∑_{i=1}^{3}",
}
_BUILT_IN = re.compile(r"F[1-9]{2}|I[123]|I[12]bar|J|F")


class TwoReadings(InputError):
    """The core language would take the text, but perhaps not as it was meant."""


def two_readings(node: Node, message: str) -> TwoReadings:
    return TwoReadings(str(node.error(message)))


@contextmanager
def about_parameter(name: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"parameter {name}: {error}") from None


def missing_values(missing: Mapping[str, Node], unused: Collection[str]) -> InputError:
    """`unused` are parameters that were given and appear nowhere."""
    names = [name[:40] for name in missing][:_SHOWN]
    listed = ", ".join(map(repr, names)) + f" and {len(missing) - _SHOWN} more" * (len(missing) > _SHOWN)
    subject = (
        f"names {listed}: the parameters' values are"
        if names[1:]
        else f"name {listed}: the parameter's value is"
    )
    options, items = " ".join(f"--param {n}=…" for n in names), ", ".join(f"{n!r}: …" for n in names)
    hints = dict.fromkeys(f"{name}: {hint}" for name in names if (hint := _hint(name, unused)))
    lines = [
        f"Give {options} on the command line, params={{{items}}} in Python, or [params] in a model file."
    ]
    first = next(iter(missing.values()))
    return InputError("\n".join([str(first.error(f"unknown {subject} missing")), *lines, *hints]))


def unknown_function(name: str, defined: Collection[str]) -> str:
    if name.lower() in _INSTEAD:
        return f"unknown function {name!r}; write {_INSTEAD[name.lower()]}"
    advice = nearest(name, [*NAMES, "trace", "inverse", *defined], likeness=0.75)
    return f"unknown function {name[:40]!r}{advice} A product needs a *"


def _hint(name: str, unused: Collection[str]) -> str:
    if name in _MEANINGS:
        return _MEANINGS[name]
    alike = [other for other in unused if len(other) == len(name) or other[:3] == name[:3]]
    for advice in (nearest(name, unused, likeness=0.85), nearest(name, alike)):
        if advice != ".":
            return advice[2:-1] + ", which is given and not used?"
    if STRETCH.fullmatch(folded(name)):
        return (
            "it is read as a stretch only if W is symmetric in all of them; s1 ≥ s2 ≥ s3 are the ordered ones"
        )
    if function_named(name):
        return f"as a function it needs an argument, as in {name}(x)"
    if _BUILT_IN.fullmatch(twin := folded(name[0].upper() + name[1:])) and twin != name:
        return f"did you mean {twin!r}?"
    if re.fullmatch("[FC][a-z]0?", name):
        return f"write a product with *, as in {name[0]}*{name[1:]}"
    return _MEANINGS.get(folded(name), "")
