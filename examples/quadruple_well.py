"""The rank of the moment matrix for four wells, along [[0, 0], [x, 2x]] (paper, §3.4.4 and figure 1)."""

import argparse

import numpy as np
from matplotlib.figure import Figure

import polyconvex as pc

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--points", type=int, default=11)
parser.add_argument("--output", default="quadruple-well.png")
arguments = parser.parse_args()

W = pc.Energy("*".join(f"|F - diag({a}, {b})|^2" for a in (1, -1) for b in (1, -1)), shape=(2, 2))
x = np.linspace(0, 1, arguments.points)
result = pc.envelope(W, x[:, None, None] * [[0, 0], [1, 2]], order=4, reduce=False)
print(f"{result.closed.sum()} of {len(x)} brackets closed, {result.flat.sum()} flat")

figure = Figure(figsize=(6.4, 5), layout="constrained")
values, ranks = figure.subplots(2, sharex=True)
values.plot(x, result.energy, label="W")
values.plot(x, result.value, "--", label="polyconvex envelope")
values.set(yscale="asinh", ylim=(0, None), ylabel="energy", title="Quadruple well at F = [[0, 0], [x, 2x]]")
values.set_yticks([0, 1, 10, 100, 1000], labels=[0, 1, 10, 100, 1000])
values.legend()
ranks.plot(x, result.ranks[:, -1], ".")
ranks.set(xlabel="x", ylabel="rank of the moment matrix", yticks=range(1, result.ranks.max() + 1))
figure.savefig(arguments.output, dpi=130)
print("wrote", arguments.output)
