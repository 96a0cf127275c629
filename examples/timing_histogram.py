"""Times for the 3×3 double well in the plain formulation, without isotropy (paper, §3.4.5 and figure 2)."""

import argparse
import time

import numpy as np
from matplotlib.figure import Figure

import polyconvex as pc

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--points", type=int, default=6)
parser.add_argument("--output", default="times.png")
arguments = parser.parse_args()

W = pc.Energy("(|F|^2 - 1)^2", shape=(3, 3))
# At this size half of the points lie inside the unit ball, where W is above its envelope.
F = 0.345 * np.random.default_rng(0).standard_normal((arguments.points, 3, 3))
excess = np.sum(F**2, axis=(1, 2)) - 1

pc.envelope(W, F[0], reduce=False)  # the set-up is shared by all points
results, times = [], np.zeros(len(F))
for k, point in enumerate(F):
    start = time.perf_counter()
    results.append(pc.envelope(W, point, reduce=False))
    times[k] = time.perf_counter() - start
errors = np.abs([r.value for r in results] - excess.clip(0) ** 2)
print(f"{sum(r.closed for r in results)} of {len(F)} brackets closed; largest error {errors.max():.1e}")
print(f"mean time {times.mean():.3f} s, standard deviation {times.std():.3f} s")

figure = Figure(figsize=(6.4, 3.6), layout="constrained")
axes = figure.subplots()
labels = ["|F| ≥ 1: the envelope is W", "|F| < 1: atoms are needed too"]
axes.hist([times[excess >= 0], times[excess < 0]], bins=40, stacked=True, label=labels)
axes.set(
    xlabel="seconds for one checked bracket", ylabel="points", title="3×3 double well, plain formulation"
)
axes.legend()
figure.savefig(arguments.output, dpi=130)
print("wrote", arguments.output)
