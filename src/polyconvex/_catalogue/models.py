"""The catalogue `pc.models`. A model is only text: nothing else in the package knows it by name."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any

from polyconvex._algebra.polynomials import Shape
from polyconvex._energy.energy import Energy
from polyconvex._errors import InputError
from polyconvex._language.hints import nearest
from polyconvex._language.parameters import parameter_name


@dataclass(frozen=True, eq=False)
class NamedModel:
    """An energy with typical parameters. Call it, with any parameters changed, to get an `Energy`."""

    name: str
    description: str
    text: str
    params: Mapping[str, str] = field(default_factory=dict)
    domain: tuple[str, ...] = ()
    shape: Shape = (3, 3)

    def __post_init__(self) -> None:
        object.__setattr__(self, "params", MappingProxyType(dict(self.params)))

    def __call__(self, **params: Any) -> Energy:
        params = {parameter_name(name): value for name, value in params.items()}
        for name in params:
            if name not in self.params:
                known = ", ".join(self.params) or "none"
                raise InputError(f"the model {self.name} has no parameter {name!r}; it has {known}")
        return Energy(self.text, self.shape, {**self.params, **params}, self.domain)

    def __reduce__(self) -> tuple[Any, ...]:
        return NamedModel, (
            self.name,
            self.description,
            self.text,
            dict(self.params),
            self.domain,
            self.shape,
        )

    def __repr__(self) -> str:
        return f"Model({self.name}: {self.text}, params={dict(self.params)}, domain={list(self.domain)})"


class _UnknownModel(InputError, KeyError):
    __str__ = InputError.__str__


class Catalogue(Mapping[str, NamedModel]):
    """Models by name.

    >>> models["neo-hooke"](mu=2)([[1, 0, 0], [0, 1, 0], [0, 0, 1]])
    0.0
    """

    def __init__(self, *listed: NamedModel) -> None:
        self._models = {model.name: model for model in listed}

    def __getitem__(self, name: str) -> NamedModel:
        if name not in self._models:
            raise _UnknownModel(f"there is no model {name!r}{nearest(str(name), self._models)}")
        return self._models[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._models)

    def __len__(self) -> int:
        return len(self._models)

    def __repr__(self) -> str:
        return "\n".join(f"{model.name}: {model.description}" for model in self.values())


def named_model(name: str) -> tuple[str, Shape, dict[str, str], tuple[str, ...]] | None:
    """The text, shape, parameters and domain of a model, or None if there is none of that name."""
    model = models.get(name)
    return None if model is None else (model.text, model.shape, dict(model.params), model.domain)


_INCOMPRESSIBLE = ("det(F) == 1",)
_UNDAMAGED = "mu/2*(I1 - 3) - mu*log(J) + lam/2*log(J)^2"
_LAME, _BULK = {"mu": "1", "lam": "10"}, {"mu": "1", "kappa": "10"}

models = Catalogue(
    NamedModel(
        "neo-hooke",
        "Compressible neo-Hooke with a quadratic volumetric term",
        "mu/2*(I1 - 3) - mu*log(J) + lam/2*(J - 1)^2",
        _LAME,
    ),
    NamedModel(
        "neo-hooke-log",
        "Compressible neo-Hooke with a squared logarithm",
        "mu/2*(I1 - 3) - mu*log(J) + lam/2*log(J)^2",
        _LAME,
    ),
    NamedModel(
        "neo-hooke-isochoric",
        "Neo-Hooke split into a change of shape and one of volume",
        "mu/2*(I1bar - 3) + kappa/2*(J - 1)^2",
        _BULK,
    ),
    NamedModel(
        "neo-hooke-simo-taylor",
        "The same split, with a volumetric term that blows up as J → 0",
        "mu/2*(I1bar - 3) + kappa/4*(J^2 - 1 - 2*log(J))",
        _BULK,
    ),
    NamedModel(
        "neo-hooke-stable",
        "A polynomial neo-Hooke that stays finite under inversion",
        "mu/2*(I1 - 3) - mu*(J - 1) + lam/2*(J - 1)^2",
        _LAME,
    ),
    NamedModel(
        "neo-hooke-incompressible",
        "Rubber as a network of Gaussian chains",
        "mu/2*(I1 - 3)",
        {"mu": "1"},
        _INCOMPRESSIBLE,
    ),
    NamedModel(
        "mooney-rivlin",
        "Incompressible rubber, linear in both invariants",
        "c1*(I1 - 3) + c2*(I2 - 3)",
        {"c1": "0.4", "c2": "0.1"},
        _INCOMPRESSIBLE,
    ),
    NamedModel(
        "mooney-rivlin-isochoric",
        "Mooney–Rivlin in the isochoric invariants, as finite-element codes have it",
        "c1*(I1bar - 3) + c2*(I2bar - 3) + kappa/2*(J - 1)^2",
        {"c1": "0.4", "c2": "0.1", "kappa": "10"},
    ),
    NamedModel(
        "yeoh",
        "Filled rubber, cubic in the first invariant, with the usual c2 < 0",
        "c1*(I1bar - 3) + c2*(I1bar - 3)^2 + c3*(I1bar - 3)^3 + kappa/2*(J - 1)^2",
        {"c1": "0.5", "c2": "-0.01", "c3": "0.001", "kappa": "10"},
    ),
    NamedModel(
        "gent",
        "Incompressible rubber whose chains lock at I1 = 3 + Jm",
        "-mu*Jm/2*log(1 - (I1 - 3)/Jm)",
        {"mu": "1", "Jm": "100"},
        _INCOMPRESSIBLE,
    ),
    NamedModel(
        "arruda-boyce",
        "Eight chains that lock at the stretch lm, in five terms of the series",
        "mu*((I1bar - 3)/2 + (I1bar^2 - 9)/(20*lm^2) + 11*(I1bar^3 - 27)/(1050*lm^4)"
        " + 19*(I1bar^4 - 81)/(7000*lm^6) + 519*(I1bar^5 - 243)/(673750*lm^8)) + kappa/2*(J - 1)^2",
        {"mu": "1", "lm": "3", "kappa": "10"},
    ),
    NamedModel(
        "ogden",
        "Incompressible rubber in powers of the stretches, with three terms in MPa",
        " + ".join(f"mu{k}/alpha{k}*(s1^alpha{k} + s2^alpha{k} + s3^alpha{k} - 3)" for k in (1, 2, 3)),
        {"mu1": "0.63", "alpha1": "1.3", "mu2": "0.0012", "alpha2": "5", "mu3": "-0.01", "alpha3": "-2"},
        _INCOMPRESSIBLE,
    ),
    NamedModel(
        "ogden-compressible",
        "One Ogden term in the full stretches, free of stress at F = I",
        "mu/alpha*(s1^alpha + s2^alpha + s3^alpha - 3) - mu*log(J) + lam/2*(J - 1)^2",
        {"mu": "1", "alpha": "2.4", "lam": "10"},
    ),
    NamedModel(
        "blatz-ko",
        "Foam rubber, which loses ellipticity in tension and in compression",
        "mu/2*(I2/I3 + 2*J - 5)",
        {"mu": "1"},
        ("det(F) > 0",),
    ),
    NamedModel(
        "hencky",
        "Hooke's law in the logarithmic strain",
        "mu*(log(s1)^2 + log(s2)^2 + log(s3)^2) + lam/2*log(J)^2",
        {"mu": "1", "lam": "1.5"},
    ),
    NamedModel(
        "neo-hooke-damage",
        "Neo-Hooke that loses the share Dinf of its stiffness, over energies of about D0",
        f"(1 - Dinf)*({_UNDAMAGED}) + Dinf*D0*(1 - exp(-({_UNDAMAGED})/D0))",
        {"mu": "1", "lam": "0.5", "D0": "0.3", "Dinf": "0.9"},
    ),
    NamedModel(
        "ciarlet-geymonat",
        "Compressible Mooney–Rivlin, free of stress at F = I",
        "a*(I1 - 3) + b*(I2 - 3) + c*(J^2 - 1) - 2*(a + 2*b + c)*log(J)",
        {"a": "0.4", "b": "0.1", "c": "2"},
    ),
    NamedModel(
        "hartmann-neff",
        "Nearly incompressible rubber in polyconvex isochoric terms",
        "alpha*(I1bar^3 - 27) + c10*(I1bar - 3) + c01*(I2bar^(3/2) - 3*sqrt(3)) + kappa/50*(J^5 + J^-5 - 2)",
        {"alpha": "0.004", "c10": "0.18", "c01": "0.2", "kappa": "10"},
    ),
    NamedModel(
        "saint-venant-kirchhoff",
        "Hooke's law in the Green strain (Saint-Venant 1844, Kirchhoff 1852)",
        "lam/2*tr(E)^2 + mu*|E|^2",
        {"mu": "1", "lam": "1"},
    ),
    NamedModel(
        "saint-venant-kirchhoff-cubic",
        "The same for a cubic crystal, with the constants of copper in GPa",
        "c11/2*(E11^2 + E22^2 + E33^2) + c12*(E11*E22 + E11*E33 + E22*E33) + 2*c44*(E12^2 + E13^2 + E23^2)",
        {"c11": "168", "c12": "121", "c44": "75"},
    ),
    NamedModel(
        "holzapfel-gasser-ogden",
        "An artery wall with two fibre families that bear tension only",
        "mu/2*(I1 - 3)" + "".join(f" + k1/(2*k2)*(exp(k2*max(|F*{a}|^2 - 1, 0)^2) - 1)" for a in "ab"),
        {"mu": "3", "k1": "2.4", "k2": "0.84", "a": "[0.8, 0.6, 0]", "b": "[0.8, -0.6, 0]"},
        _INCOMPRESSIBLE,
    ),
    NamedModel(
        "guccione",
        "Heart muscle with fibres along the first axis, exponential in the Green strain",
        "c/2*(exp(bf*E11^2 + bt*(E22^2 + E33^2 + 2*E23^2) + 2*bfs*(E12^2 + E13^2)) - 1)",
        {"c": "2", "bf": "8", "bt": "2", "bfs": "4"},
        _INCOMPRESSIBLE,
    ),
    NamedModel(
        "holzapfel-ogden",
        "Heart muscle with fibres f, sheets s and their coupling, in kPa",
        "a/(2*b)*(exp(b*(I1 - 3)) - 1)"
        + "".join(f" + a_{v}/(2*b_{v})*(exp(b_{v}*max(|F*{v}|^2 - 1, 0)^2) - 1)" for v in "fs")
        + " + a_fs/(2*b_fs)*(exp(b_fs*(f.T*C*s)^2) - 1)",
        {"a": "0.059", "b": "8.023", "a_f": "18.472", "b_f": "16.026", "a_s": "2.481", "b_s": "11.12"}
        | {"a_fs": "0.216", "b_fs": "11.436", "f": "[1, 0, 0]", "s": "[0, 1, 0]"},
        _INCOMPRESSIBLE,
    ),
    NamedModel(
        "kohn-strang-dolzmann",
        "Optimal design, made continuous at F = 0",
        "where(|F| <= sqrt(2) - 1, 2*sqrt(2)*|F|, 1 + |F|^2)",
        shape=(2, 2),
    ),
    NamedModel(
        "two-well",
        "The lower of two quadratic wells",
        "min(|F - A|^2, |F - B|^2)",
        {"A": "[[1.2, 0.2], [0, 1]]", "B": "[[0.9, -0.2], [0, 1.1]]"},
        shape=(2, 2),
    ),
    NamedModel(
        "ericksen-james",
        "A planar crystal with two martensitic variants",
        "k1*(tr(C) - 2)^2 + k2*C12^2 + k3*(((C11 - C22)/2)^2 - eps^2)^2",
        {"k1": "1", "k2": "0.3", "k3": "10", "eps": "0.5"},
        shape=(2, 2),
    ),
    NamedModel(
        "martensite",
        "The three wells of a cubic-to-tetragonal transformation",
        "min(|C - diag(b^2, a^2, a^2)|^2, |C - diag(a^2, b^2, a^2)|^2, |C - diag(a^2, a^2, b^2)|^2)",
        {"a": "0.9", "b": "1.2"},
    ),
    NamedModel(
        "nematic-elastomer",
        "A liquid-crystal elastomer whose step lengths have the ratio r",
        "r^(1/3)*(s1^2/r + s2^2 + s3^2) - 3",
        {"r": "8"},
        _INCOMPRESSIBLE,
    ),
)
