"""The relaxed Saint Venant–Kirchhoff material in FElupe: a clamped square, sheared in plane strain."""

import felupe as fem
import numpy as np

import polyconvex as pc

material = pc.RelaxedMaterial(pc.Energy("|C-I|^2/10 + (|F|^2-3)^2/20"))

field = fem.FieldContainer([fem.FieldPlaneStrain(fem.RegionQuad(fem.Rectangle(n=7)), dim=2)])
solid = fem.SolidBody(material, field)
boundaries = {
    "base": fem.Boundary(field[0], fy=0),
    "height": fem.Boundary(field[0], fy=1, skip=(True, False)),
    "shear": fem.Boundary(field[0], fy=1, skip=(False, True)),
}
step = fem.Step([solid], ramp={boundaries["shear"]: np.linspace(0.1, 0.5, 5)}, boundaries=boundaries)
fem.Job([step]).evaluate(tol=1e-6, maxiter=50, verbose=False)

result = material.evaluate(np.moveaxis(field.extract()[0], (0, 1), (-2, -1)))
print(f"relaxed energy {np.sum(result.value * field.region.dV):.8f}")
print(f"microstructure at {np.sum(~result.equals_energy)} of {result.value.size} quadrature points")
