"""Relaxed materials, and a finite-element solver for them."""
