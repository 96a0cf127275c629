"""Energies: from text to exact polynomials, with their domain, symmetry and scale."""
