"""|F − I|²|F + I|² touches a minorant v + ⟨u, minors⟩ even at the top of its barrier (paper, §3.4.2)."""

import numpy as np

import polyconvex as pc

W = pc.Energy("|F - I|^2*|F + I|^2", shape=(2, 2))
result = pc.envelope(W, np.zeros((2, 2)), order=2, reduce=False)

print(result)
print("moment ranks:", result.ranks)
print("minorant: {:z.6f} + {:z.6f}·det F".format(*result.minorant[[0, -1]]))
