"""Two wells that differ by a rank-one matrix mix at no cost (paper, §3.4.3)."""

import numpy as np

import polyconvex as pc

shear = 0.25
wells = {"A": [[1, shear], [0, 1]], "B": [[1, -shear], [0, 1]]}
W = pc.Energy("|F - A|^2*|F - B|^2", shape=(2, 2), params=wells)
result = pc.envelope(W, np.eye(2), order=2, reduce=False)

print(f"W(I) = {result.energy:.6f}, envelope = {result.value:z.6f}")
print(f"moment ranks {result.ranks}, flat extension: {result.flat}")
for weight, atom in zip(result.weights, result.atoms, strict=True):
    print(f"weight {weight:.3f} at {(atom.round(6) + 0).tolist()}")
