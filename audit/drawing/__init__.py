"""Random energies, as trees that also know their text."""
