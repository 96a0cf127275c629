"""Energies with known envelopes, and their closed forms in plain NumPy."""

import numpy as np

import polyconvex as pc

DOUBLE_WELL = "(|F|^2 - 1)^2"
SAINT_VENANT = "|C-I|^2/10 + (|F|^2-3)^2/20"
TWO_WELL = "|F-A|^2*|F-B|^2"
ADM = "|F|^2*(|F|^2 - 2*gamma*det(F))"
QUADRUPLE_WELL = "|F-diag(1,1)|^2*|F-diag(-1,1)|^2*|F-diag(1,-1)|^2*|F-diag(-1,-1)|^2"
CUBIC_CRYSTAL = "84*(E11^2+E22^2+E33^2) + 121*(E11*E22+E11*E33+E22*E33) + 150*(E12^2+E13^2+E23^2)"
ERICKSEN_JAMES = "(tr(C)-2)^2 + 0.3*C12^2 + 10*(((C11-C22)/2)^2-1/4)^2"
MOTZKIN = "F11^4*F12^2+F11^2*F12^4-3*F11^2*F12^2+1"
CHOI = "F11^2+F22^2+F33^2 - 2*(F11*F22+F22*F33+F33*F11) + 2*(F12^2+F23^2+F31^2)"

# Repeated, zero and negative values, and values at the onset of each microstructure.
AWKWARD_SINGULAR_VALUES = [
    *([0, 0, 0], [1, 1, 1], [1, 1, -1], [1, 0, 0], [0.5, 0.5, 0.5], [0.5, 0.5, -0.5], [1.3, 1.3, 1.3]),
    *([1.3, 0.4, 0.4], [1.3, 1.3, 0], [1.3, 1.3, -0.2], [1.5, 0, 0], [0.99, 0.1, 0], [0.6, 0.8, 1e-9]),
    *([0.99999, 0, 0], [1.00001, 0.2, 0.1], [1.2, 0.9433, 0.5], [1.2, 1.1, 0.8846], [2, 1.5, -1.2]),
]


def two_well(A, B):
    return pc.Energy(TWO_WELL, np.shape(A), {"A": A, "B": B})


def fibred_two_well():
    params = {
        "A": [[1, 0.8, 0], [0, 1, 0], [0, 0, 1]],
        "B": [[1.2, -0.8, 0], [0, 0.9, 0.2], [0.1, 0, 1]],
        "a": "[1, 2, 2]/3",
    }
    return pc.Energy(f"{TWO_WELL} + (|F*a|^2-1)^2/2 + |cof(F)-I|^2/4", (3, 3), params)


def squared_norm(F):
    return np.sum(np.square(F), axis=(-2, -1))


def double_well_envelope(F):
    return np.maximum(squared_norm(F) - 1, 0) ** 2


def saint_venant_envelope(F):
    """Le Dret and Raoult's formula, for Poisson's ratio 1/4."""
    nu = 0.25
    a, b, c = np.moveaxis(np.linalg.svd(F, compute_uv=False) ** 2, -1, 0)
    first = np.maximum(a - 1, 0) ** 2
    second = np.maximum(b + nu * a - 1 - nu, 0) ** 2 / (1 - nu**2)
    third = np.maximum((1 - nu) * c + nu * (a + b) - 1 - nu, 0) ** 2 / ((1 - nu**2) * (1 - 2 * nu))
    return (first + second + third) / 8


def two_well_envelope(F, A, B):
    F, A, B = (np.asarray(M, dtype=float) for M in (F, A, B))
    half = (A - B) / 2
    reach = 2 * np.linalg.norm(half, 2) ** 2 - squared_norm(half)
    return (
        squared_norm(F - A) * squared_norm(F - B) - np.maximum(reach - squared_norm(F - (A + B) / 2), 0) ** 2
    )


def rotations(rng, count, side=3):
    Q = np.linalg.qr(rng.standard_normal((count, side, side)))[0]
    Q[:, :, 0] *= np.linalg.det(Q)[:, None]
    return Q


def with_singular_values(rng, values):
    values = np.asarray(values, dtype=float)
    count, side = values.shape
    return rotations(rng, count, side) * values[:, None, :] @ rotations(rng, count, side)


def crystal_envelope(F):
    return crystal_state(F)[0]


def crystal_state(F):
    """Value, stress, and whether S = 0, by Pipkin's formula: the least energy at C + S over S ⪰ 0."""
    F = np.asarray(F, dtype=float)
    strain = (F.mT @ F - np.eye(3)) / 2

    def stress(E):
        return 150 * E + np.eye(3) * (121 * np.trace(E, axis1=-2, axis2=-1)[..., None, None] - 103 * E)

    slack = np.zeros_like(strain)
    for _ in range(400):
        values, axes = np.linalg.eigh(slack - stress(strain + slack) / 410)
        slack = axes * values.clip(0)[..., None, :] @ axes.mT
    value = np.sum(stress(strain + slack) * (strain + slack), axis=(-2, -1)) / 2
    return value, F @ stress(strain + slack), ~slack.any(axis=(-2, -1))


KOHN_STRANG = "where(|F| <= sqrt(2)-1, 2*sqrt(2)*|F|, 1+|F|^2)"
KOHN_WELLS = "min(|F-A|^2, |F-B|^2)"
MARTENSITE = "min(|C-diag(1.44,0.81,0.81)|^2, |C-diag(0.81,1.44,0.81)|^2, |C-diag(0.81,0.81,1.44)|^2)"
NEMATIC = "2*(s1^2/8+s2^2+s3^2)-3"
LOG_SQUARED = "(I1-3)/2 - log(J) + 5*log(J)^2"


def kohn_strang_envelope(F):
    area = np.abs(np.linalg.det(F))
    rho = np.sqrt(squared_norm(F) + 2 * area)
    return np.where(rho <= 1, 2 * (rho - area), 1 + squared_norm(F))


def kohn_wells_envelope(F, A, B):
    jump = A - B
    misfit = squared_norm(jump) - np.linalg.norm(jump, 2) ** 2
    share = ((2 * np.sum((F - B) * jump, axis=(-2, -1)) - misfit) / (2 * (squared_norm(jump) - misfit))).clip(
        0, 1
    )
    return squared_norm(F - B - share[..., None, None] * jump) + share * (1 - share) * misfit


# Condensed single slip with hardening. Its leading terms cancel between I1 and the quotient.
SINGLE_SLIP = "3/8*(J^2 - 1) - 7/4*log(J) + (I1 - 2)/2 - max(abs(C12) - 0.01, 0)^2/(2*(C11 + 0.1))"


def damage(side):
    intact = f"((I1 - {side})/2 - log(J) + (J - 1)^2)"
    return f"0.1*{intact} + 0.27*(1 - exp(-{intact}/0.3))"


def _planar(text):
    return lambda: pc.Energy(text, (2, 2))


_GUARDED_SVK = "tr(E)^2/2 + |E|^2 + (J - 1 - log(J))/10"
_VARIANTS = "|C - diag(1.44, 0.81)|^2", "|C - diag(0.81, 1.44)|^2"
# From column generation that converged to a violation below 1e-9, with atoms up to a stretch of 3 to 12.
FEW_VARIABLES = {
    "svk": (lambda: pc.Energy(_GUARDED_SVK), np.diag([1.2, 0.7, 0.6]), 0.2477087),
    "svk-compressed": (lambda: pc.Energy(_GUARDED_SVK), 0.6 * np.eye(3), 0.3680314),
    "svk-2x2": (_planar(_GUARDED_SVK), np.diag([0.9, 0.55]), 0.2178287),
    "damage": (lambda: pc.Energy(damage(3)), np.diag([1.3, 1.1, 0.8]), 0.1095100),
    "damage-2x2": (_planar(damage(2)), np.diag([1.5, 1.1]), 0.2491994),
    "lower-well": (
        _planar("min({}, {}) + J - 1 - log(J)".format(*_VARIANTS)),
        [[1, 0.1], [0, 0.95]],
        0.0318804,
    ),
    "both-wells": (_planar("{}*{} + J - 1 - log(J)".format(*_VARIANTS)), [[1, 0.1], [0, 0.95]], 0.0296261),
    "ericksen-james": (
        lambda: pc.Energy(ERICKSEN_JAMES, (2, 2), domain=["det(F) >= 0"]),
        [[0.7, 0.1], [0, 0.9]],
        0.0511079,
    ),
}
