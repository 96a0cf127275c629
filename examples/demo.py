"""The main job: envelopes of a 3×3 material, and a verdict on an energy."""

import time

import numpy as np

import polyconvex as pc

material = pc.Energy("lam/2*tr(E)^2 + mu*|E|^2", shape=(3, 3), params={"lam": 0.4, "mu": 0.4})
F = np.eye(3) + 0.15 * np.random.default_rng(0).standard_normal((10_000, 3, 3))

print(f"Saint Venant–Kirchhoff, W = {material.text}")
pc.envelope(material, F[:100])  # so that the time below leaves out loading and compiling

start = time.perf_counter()
result = pc.envelope(material, F)
print(f"{len(F):,} envelopes in {time.perf_counter() - start:.2f} s")
print(f"  closed brackets      {result.closed.sum():,}")
print(f"  widest bracket       {np.max(result.upper - result.lower):.1e}")
print(f"  with microstructure  {np.sum(~result.equals_energy):,}")

point = np.argmax(result.energy - result.value)
print(f"The largest saving: W = {result.energy[point]:.6f}, envelope = {result.value[point]:z.6f},")
print(f"  by a mixture with the weights {np.trim_zeros(result.weights[point]).round(3)}")

print("\nIs the Alibert–Dacorogna–Marcellini function polyconvex?")
print(pc.certify(pc.Energy("|F|^2*(|F|^2 - 2*det(F))", shape=(2, 2))))
