"""The baseline of every speed target: the paper's plain moment relaxation, assembled once.

SCS and QICS solve it to 1e-8 on one thread; the smaller of their median times a point counts.
"""

import time
from itertools import combinations_with_replacement

import numpy as np
import qics
import scs
from scipy import sparse

import polyconvex as pc
from polyconvex._algebra.polynomials import terms
from polyconvex._energy.problem_values import minor_values


class PlainRelaxation:
    """min ⟨cost, y⟩ subject to minors·y = (1, minors(F)) and M(y) ⪰ 0."""

    def __init__(self, W):
        problem, order = W._model.problem, W._model.problem.least_order

        def monomials(top):
            variables = range(problem.variables)
            return [m for d in range(top + 1) for m in combinations_with_replacement(variables, d)]

        index, basis = {m: k for k, m in enumerate(monomials(2 * order))}, monomials(order)

        def coefficients(poly):
            row = np.zeros(len(index))
            for exponent, value in terms(poly):
                row[index[tuple(np.repeat(range(len(exponent)), exponent))]] = float(value)
            return row

        self.cost = coefficients(problem.energy)
        self.unit = np.abs(self.cost).max()
        self.cost /= self.unit
        self.minors = sparse.csr_matrix([coefficients(p) for p in minor_values(problem).polys])
        self.side = len(basis)
        places = [index[tuple(sorted(a + b))] for a in basis for b in basis]
        self.matrix = sparse.identity(len(index), format="csr")[places]

        rows, columns = np.triu_indices(self.side)
        triangle = (
            sparse.diags(np.where(rows == columns, 1, 2**0.5)) @ self.matrix[rows * self.side + columns]
        )
        self.right = np.zeros(self.minors.shape[0] + len(rows))
        self.constraints = sparse.vstack([self.minors, -triangle], format="csc")

    def prepare_scs(self, time_limit):
        data = {"A": self.constraints, "b": self.right, "c": self.cost}
        cone = {"z": self.minors.shape[0], "s": [self.side]}
        self.scs = scs.SCS(data, cone, eps_abs=1e-8, eps_rel=1e-8, time_limit_secs=time_limit, verbose=False)

    def with_scs(self, F):
        self.right[: self.minors.shape[0]] = [1, *pc.minors(F)]
        self.scs.update(b=self.right)
        return self.unit * self.scs.solve(warm_start=False)["info"]["pobj"]

    def with_qics(self, F):
        model = qics.Model(
            c=self.cost[:, None],
            A=self.minors,
            b=np.array([1, *pc.minors(F)])[:, None],
            G=-self.matrix,
            h=np.zeros((self.side**2, 1)),
            cones=[qics.cones.PosSemidefinite(self.side)],
        )
        return self.unit * qics.Solver(model, verbose=0).solve()["p_obj"]


def baseline(W, points, sample=15):
    """The faster solver's name and median seconds a point, on an evenly spaced sample of the points."""
    relaxation, medians = PlainRelaxation(W), {}
    chosen = points[np.linspace(0, len(points) - 1, sample).astype(int)]
    relaxation.with_qics(chosen[0])  # its first call loads compiled code
    for name, solve in (("QICS", relaxation.with_qics), ("SCS", relaxation.with_scs)):
        if name == "SCS":  # a run that is slower than QICS cannot lower the baseline, so it may stop
            relaxation.prepare_scs(time_limit=1.5 * medians["QICS"])
        times = []
        for F in chosen:
            start = time.perf_counter()
            solve(F)
            times.append(time.perf_counter() - start)
        medians[name] = float(np.median(times))
    return min(medians.items(), key=lambda item: item[1])
