"""(det F)² is polyconvex but not convex: along [[x, 1], [1, x]] it is a double well (paper, §3.4.1)."""

import numpy as np

import polyconvex as pc

W = pc.Energy("det(F)^2", shape=(2, 2))
x = np.linspace(-1.5, 1.5, 7)
F = np.array([[[value, 1], [1, value]] for value in x])
polyconvex, convex = pc.envelope(W, F), pc.envelope(W, F, kind="convex")

print("     x         W  polyconvex    convex")
for row in zip(x, W(F), polyconvex.value, convex.value, strict=True):
    print("{:6.2f}  {:8.5f}  {:10.5f}  {:z8.5f}".format(*row))
