"""Kernels for energies of at most three variables: Taylor models on cells, and a search for minorants."""
