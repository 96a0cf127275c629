"""Lower bounds for any isotropic formula: a tree of cells in the logarithms of the stretches."""
