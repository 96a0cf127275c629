"""Well-known energies, by name."""
