"""Numba kernels. Each subpackage is a family that imports only itself and the shared files here."""
