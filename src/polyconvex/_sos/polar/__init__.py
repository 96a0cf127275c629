"""Certificates for frame-indifferent energies, in the variables of Z = R(q)U."""
