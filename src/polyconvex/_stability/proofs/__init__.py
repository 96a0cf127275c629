"""Proofs that a criterion holds on whole ranges of stretch, for isotropic energies."""
