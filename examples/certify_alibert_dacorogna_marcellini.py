"""|F|²(|F|² − 2γ det F) on 2×2 matrices is polyconvex exactly for |γ| ≤ 1.

At γ = 1 it is SOS polyconvex, but no convex polynomial of the minors represents it.
"""

import polyconvex as pc


def energy(gamma):
    return pc.Energy("|F|^2*(|F|^2 - 2*gamma*det(F))", shape=(2, 2), params={"gamma": gamma})


sos = pc.certify(energy(1), method="sos")
print(f"SOS test at γ = 1: {sos.verdict}, with q of degree {sos.degree}")
for minor, part in zip(("F11", "F12", "F21", "F22", "det F"), sos.q, strict=True):
    print(f"  q for {minor}: {part}")
print(f"W(Y + H) − W(Y) − ⟨q(Y), p(Y + H) − p(Y)⟩ is a sum of {len(sos.squares)} squares, such as")
print(f"  {sos.squares[-1].weight} * ({sos.squares[-1].polynomial})^2")

lifted = pc.certify(energy(1), method="lifted-sos")
print(f"Lifted SOS test at γ = 1: {lifted.verdict}")

beyond = pc.certify(energy(1.01))
print(f"At γ = 1.01: {beyond.verdict}; {beyond.reason}")
for weight, atom in zip(beyond.exact_weights, beyond.exact_atoms, strict=True):
    print(f"  weight {weight} on {atom.astype(str).tolist()}")

edge = pc.threshold(energy(0), "gamma", (0, 2))
print(edge)

assert (sos.verdict, lifted.verdict, beyond.verdict) == ("polyconvex", "undecided", "not polyconvex")
assert edge.proved <= 1 < edge.refuted <= edge.proved + 1e-6
