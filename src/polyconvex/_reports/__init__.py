"""Proofs as files, LaTeX and readable arguments."""
