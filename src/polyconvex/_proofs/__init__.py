"""Proof files and their exact checker. Nothing here imports a solver."""
