"""The energies and points of the benchmarks. Each function returns a fresh energy, with no set-up done."""

import numpy as np

import polyconvex as pc


def double_well():
    return pc.Energy("(|F|^2 - 1)^2")


def saint_venant():
    return pc.Energy("|C-I|^2/10 + (|F|^2-3)^2/20")


def cubic_crystal():
    return pc.Energy("84*(E11^2+E22^2+E33^2) + 121*(E11*E22+E11*E33+E22*E33) + 150*(E12^2+E13^2+E23^2)")


def fibred_two_well(side=3):
    A, B = np.eye(side), np.eye(side)
    A[0, 1], B[:3, :3] = 0.8, [[1.2, -0.8, 0], [0, 0.9, 0.2], [0.1, 0, 1]]
    text = "|F-A|^2*|F-B|^2 + (|F*a|^2-1)^2/2 + " + ("|cof(F)-I|^2/4" if side == 3 else "|F*F-I|^2/8")
    return pc.Energy(
        text, (side, side), {"A": A, "B": B, "a": "[1, 2, 2]/3" if side == 3 else "[1, 2, 2, 4]/5"}
    )


def quadruple_well():
    return pc.Energy("*".join(f"|F - diag({a}, {b})|^2" for a in (1, -1) for b in (1, -1)), (2, 2))


def cubic_to_tetragonal():
    """With e₃ = z/√6 and e₂ = y/√2; 26.1279 rounds 64/√6."""
    y, z = "(E11-E22)", "(E11+E22-2*E33)"
    q = f"({y}^2/2 + {z}^2/6)"
    shear = "250*(E12^2+E13^2+E23^2)"
    return pc.Energy(f"500*tr(E)^2/3 - 24*{q} + 26.1279*{z}*({z}^2/6 - 3*{y}^2/2) + 384*{q}^2 + {shear}")


def scattered(count, centre=0.85, spread=0.2, side=3):
    return centre * np.eye(side) + spread * np.random.default_rng(0).standard_normal((count, side, side))


def around_zero(count):
    """Nearly two thirds lie inside the unit ball, where the double well is relaxed."""
    return scattered(count, centre=0, spread=0.32)


def load_paths(count, steps=25):
    """Straight paths in random directions from scattered starts, with steps of length 0.01."""
    directions = np.random.default_rng(1).standard_normal((count // steps, 1, 3, 3))
    directions /= np.linalg.norm(directions, axis=(2, 3), keepdims=True)
    return (scattered(count // steps)[:, None] + 0.01 * np.arange(steps)[:, None, None] * directions).reshape(
        -1, 3, 3
    )


def quadruple_slice(count):
    return np.linspace(0, 1, count)[:, None, None] * [[0, 0], [1, 2]]


def fibred_four_by_four():
    return fibred_two_well(4)


def kohn_strang():
    return pc.Energy("where(|F| <= sqrt(2)-1, 2*sqrt(2)*|F|, 1+|F|^2)", (2, 2))


def martensite():
    return pc.Energy(
        "min(|C-diag(1.44,0.81,0.81)|^2, |C-diag(0.81,1.44,0.81)|^2, |C-diag(0.81,0.81,1.44)|^2)"
    )


def strain_energy(domain=()):
    return pc.Energy("tr(E)^2/2 + |E|^2", domain=domain)


def strain_norm(domain=()):
    return pc.Energy("|E|^2", domain=domain)


def triclinic():
    return pc.Energy(stiffness_text(np.random.default_rng(3), 3))


def eighth_degree():
    return pc.Energy("tr(E)^2/2 + |E|^2 - tr(E^3) + 2*|E|^4")


def stiffness_text(rng, side):
    """Half of a random positive definite form in the Green strain, with no symmetry."""
    strains = [f"E{i + 1}{j + 1}" for i in range(side) for j in range(i, side)]
    root = rng.standard_normal((len(strains), len(strains)))
    stiffness = root @ root.T + 2 * np.eye(len(strains))
    pairs = [(i, j) for i in range(len(strains)) for j in range(i + 1)]
    return " + ".join(f"({stiffness[i, j] / (1 + (i == j)):.3f})*{strains[i]}*{strains[j]}" for i, j in pairs)


def ordinary(count, shape=(3, 3)):
    return np.eye(*shape) + 0.15 * np.random.default_rng(0).standard_normal((count, *shape))


def isochoric(count):
    F = ordinary(count)
    return F / np.cbrt(np.linalg.det(F))[:, None, None]
