"""Relaxed energies as materials: microstructure, and finite elements."""
