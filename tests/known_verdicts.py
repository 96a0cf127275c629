"""Energies whose verdicts are known from the literature, and the two-well criterion."""

from fractions import Fraction

import numpy as np
from known import ADM, SAINT_VENANT, TWO_WELL

import polyconvex as pc

MATRIX_DOUBLE_WELL = "|F-I|^2*|F+I|^2"
CHOI = "F11^2+F22^2+F33^2 - 2*(F11*F22+F22*F33+F33*F11) + 2*(F12^2+F23^2+F31^2)"
AHMADI_PARRILO = (
    "32*x^8 + 118*x^6*y^2 + 40*x^6*z^2 + 25*x^4*y^4 - 43*x^4*y^2*z^2 - 35*x^4*z^4 + 3*x^2*y^4*z^2"
    " - 16*x^2*y^2*z^4 + 24*x^2*z^6 + 16*y^8 + 44*y^6*z^2 + 70*y^4*z^4 + 60*y^2*z^6 + 30*z^8"
).translate({ord("x"): "F11", ord("y"): "F21", ord("z"): "F31"})
FIBRE = {"a": "[1, 2, 2]/3"}


def adm(gamma):
    return pc.Energy(ADM, (2, 2), {"gamma": gamma})


def wells(difference):
    """Two wells with A − B = diag(difference), away from the origin."""
    B = np.arange(len(difference) ** 2).reshape(len(difference), -1) % 3
    return pc.Energy(TWO_WELL, B.shape, {"A": B + np.diag(difference), "B": B})


# Each row: the energy, and "polyconvex" or the kind of counterexample that exists.
ROWS = {
    "ADM, γ = 1/2": (adm(0.5), "polyconvex"),
    "ADM, γ = 1": (adm(1), "polyconvex"),
    "ADM, γ = −1": (adm(-1), "polyconvex"),
    "ADM, γ = 1.01": (adm(1.01), "measure"),
    "ADM, γ = −1.1": (adm(-1.1), "measure"),
    "ADM, γ = 1.16": (adm(1.16), "rank-one"),
    "double well, 1×1": (pc.Energy(MATRIX_DOUBLE_WELL, (1, 1)), "rank-one"),
    "double well, 2×2": (pc.Energy(MATRIX_DOUBLE_WELL, (2, 2)), "polyconvex"),
    "double well, 3×3": (pc.Energy(MATRIX_DOUBLE_WELL), "polyconvex"),
    "two wells, σ = (3, 3)": (wells([3, -3]), "polyconvex"),
    "two wells, σ = (3, 2)": (wells([3, 2]), "rank-one"),
    "two wells, σ = (5, 4, 3)": (wells([5, 4, 3]), "polyconvex"),
    "two wells, σ = (5, 4, 2)": (wells([5, 4, 2]), "rank-one"),
    "det², 2×2": (pc.Energy("det(F)^2", (2, 2)), "polyconvex"),
    **{text: (pc.Energy(text), "polyconvex") for text in ("det(F)^2", "I1^2", "I2^2", "tr(C*C)")},
    **{t: (pc.Energy(t, params=FIBRE), "polyconvex") for t in ("|cof(F)*a|^2", "I1*|F*a|^2 - |C*a|^2")},
    "Saint Venant–Kirchhoff": (pc.Energy(SAINT_VENANT), "rank-one"),
    **{text: (pc.Energy(text), "rank-one") for text in ("(I1-3)^2", "I1*I2")},
    **{text: (pc.Energy(text, params=FIBRE), "rank-one") for text in ("(|F*a|^2-1)^2", "|C*a|^2")},
    "Choi": (pc.Energy(CHOI), "measure"),
    "Ahmadi–Parrilo": (pc.Energy(AHMADI_PARRILO, (3, 1)), "polyconvex"),
}

NEO_HOOKE = "mu/2*(I1-3) - mu*log(J) + lam/2*"
GENERAL_ROWS = {
    "neo-Hooke, (J − 1)²": (pc.Energy(NEO_HOOKE + "(J-1)^2", params={"mu": 1, "lam": 10}), "polyconvex"),
    "neo-Hooke, log(J)²": (pc.Energy(NEO_HOOKE + "log(J)^2", params={"mu": 1, "lam": 10}), "rank-one"),
    "I1*J^(-2/3)": (pc.Energy("I1*J^(-2/3)"), "polyconvex"),
    "I2*J^(-4/3)": (pc.Energy("I2*J^(-4/3)"), "rank-one"),
    "Mooney–Rivlin on J = 1": (pc.Energy("0.4*(I1-3) + 0.1*(I2-3)", domain="det(F) == 1"), "polyconvex"),
}
# The other models of the catalogue are polyconvex.
FAILING_MODELS = {
    "neo-hooke-log",
    "mooney-rivlin-isochoric",
    "saint-venant-kirchhoff",
    "saint-venant-kirchhoff-cubic",
    "blatz-ko",
    "hencky",
    "neo-hooke-damage",
    "guccione",
    "holzapfel-ogden",
    "kohn-strang-dolzmann",
    "two-well",
    "ericksen-james",
    "martensite",
    "nematic-elastomer",
}


def jensen_defect(W, count=4000):
    """The largest relative violation of Jensen's inequality on random rank-one segments; inf for a gap.

    Directions keep det F where the domain fixes it. It uses W's floating-point values alone.
    """
    rng, side = np.random.default_rng(0), W.shape[0]
    spread = 10 ** rng.uniform(-1.5, 0.3, (count, 1))
    F = np.exp(spread * rng.standard_normal((count, side)))[:, None] * np.eye(side)
    F[::2] += 0.5 * spread[::2, None] * rng.standard_normal(F[::2].shape)
    a, b = rng.standard_normal((2, count, side)) * (rng.random((2, count, side)) < 0.7)
    if any("==" in text for text in W.domain):
        F[:, 0] /= np.linalg.det(F)[:, None]
        normal = np.linalg.solve(F.mT, b[..., None])[..., 0]
        a -= normal * ((a * normal).sum(axis=1) / ((normal**2).sum(axis=1) + 1e-300))[:, None]
    step = 10 ** rng.uniform(-2, 0.3, (count, 1, 1)) * a[:, :, None] * b[:, None]
    free = pc.Energy(W.text, W.shape, W.params, [text for text in W.domain if "==" not in text])
    first, middle, last = free(np.stack([F - step, F, F + step]))
    ends = (np.abs(first) < 1e100) & (np.abs(last) < 1e100)
    if "J > 0" in W.domain:  # W itself lets in points that miss the domain by round-off
        ends &= (np.linalg.det(F - step) > 0) & (np.linalg.det(F + step) > 0)
    first, middle, last = first[ends], middle[ends], last[ends]
    return np.max((2 * middle - first - last) / (1 + np.abs(first) + np.abs(last)), initial=0)


def random_formula(chance, depth):
    """Near the edge of the rules on purpose: some are polyconvex, and many just fail."""
    if depth == 0:
        return chance.choice(_LEAVES)
    numbers = {f"n{k}": chance.choice(["1", "2", "3", "1/2", "3/2", "1/3", "5"]) for k in range(2)}
    parts = (random_formula(chance, chance.randrange(depth)) for _ in range(2))
    return chance.choice(_FORMS).format(*parts, **numbers)


_LEAVES = ["J", "J", "I1", "I1", "I1bar", "|F|", "s1", "s2", "(s1+s2)", "F11", "|F-I|", "(J-1)", "(I1-2)"]
_FORMS = [
    *("({}+{})", "({}+{n0}*{})", "({}-{n0}*{})", "({}-{n0})", "({n0}-{})", "({}*{})", "({}/{})", "(-{})"),
    *("({})^2", "({})^({n0})", "({})^(-{n0})", "({}/J^({n0}))", "log({})", "(-log({}))", "exp({}/5)"),
    *("abs({})", "max({},{})", "max({},{n0})", "min({},{n0})", "where({0}>={n0},{n1}*({0}-{n0}),0)"),
    *("where({0}<={n0},{0}^2,{n1}*{0})", "({0}^2-{n0}*log({0}))", "({0}*log({0}))", "({0}^3-{n0}*{0})"),
]


def random_two_well(rng, shape, polyconvex):
    """Wells that are polyconvex iff σ₁² ≤ σ₂² + σ₃² for A − B, on the wanted side of that criterion.

    With two columns σ₃ = 0, so the polyconvex ones all have σ₁ = σ₂ and lie on the boundary.
    """
    B = rng.integers(-100, 101, shape) * Fraction(1, 100)
    if polyconvex and shape[1] == 2:
        difference = _rational_rotation(rng, shape[0])[:, :2] * Fraction(int(rng.integers(20, 300)), 100)
        difference[:, 0] *= int(rng.choice([-1, 1]))
    else:
        while True:
            difference = rng.integers(-200, 201, shape) * Fraction(1, 100)
            squares = np.linalg.svd(difference.astype(float), compute_uv=False) ** 2
            slack = squares[1:].sum() - squares[0]
            if abs(slack) > 1e-9 and (slack > 0) == polyconvex:
                break
    return pc.Energy(TWO_WELL, shape, {"A": B + difference, "B": B})


def _rational_rotation(rng, side):
    """A product of two reflections in random whole-number normals."""
    rotation = np.eye(side, dtype=int).astype(object)
    for _ in range(2):
        normal = (rng.integers(1, 10, side) * rng.choice([-1, 1], side)).astype(object)
        rotation = rotation - np.outer(rotation @ normal, normal) * Fraction(2, normal @ normal)
    return rotation


def softplus_network(width, turned=None):
    """Two layers in I1, I2 and J, whose weights are positive but for J's. `turned` names one to negate."""
    rng = np.random.default_rng(0)

    def neuron(weights, inputs):
        terms = (f"{weight:.3f}*{x}" for weight, x in zip(weights, inputs, strict=True))
        return f"log(1 + exp({' + '.join(terms)} + {rng.uniform(-2, 0):.3f}))".replace("+ -", "- ")

    weights = {
        "first": rng.uniform([0.01, 0.01, -1], [0.5, 0.5, 1], (width, 3)),
        "second": rng.uniform(0.01, 0.2, (width, width)),
        "last": rng.uniform(0.01, 0.5, width),
    }
    if turned:
        weights[turned].flat[0] *= -30
    first = [neuron(row, ["I1", "I2", "J"]) for row in weights["first"]]
    second = [neuron(row, first) for row in weights["second"]]
    layers = " + ".join(f"{weight:.3f}*{x}" for weight, x in zip(weights["last"], second, strict=True))
    return pc.Energy(f"{layers} + (J + 1/J - 2)^2", domain="J > 0")
