"""|F − I|²|F + I|² is a convex polynomial g of the minors for n = 2 and 3, but is not convex for n = 1."""

import tempfile
import textwrap
from pathlib import Path

import polyconvex as pc

TEXT = "|F-I|^2*|F+I|^2"

for n in (2, 3):
    result = pc.certify(pc.Energy(TEXT, shape=(n, n)), method="lifted-sos")
    print(f"n = {n}: {result.verdict}, with g = {textwrap.shorten(result.g, 300)}")
    assert result.verdict == "polyconvex"

with tempfile.TemporaryDirectory() as folder:
    result.save(Path(folder) / "proof.json")
    print("Read back and checked:", pc.verify(Path(folder) / "proof.json").statement)

scalar = pc.certify(pc.Energy(TEXT, shape=(1, 1)))
print(f"n = 1: {scalar.verdict}, by the atoms {scalar.atoms.ravel()} with weights {scalar.weights}")
assert scalar.verdict == "not polyconvex"
