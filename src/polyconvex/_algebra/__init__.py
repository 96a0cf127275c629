"""Exact polynomials, minors and linear algebra, and their floating-point images."""
