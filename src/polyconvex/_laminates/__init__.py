"""Laminates, which bound the quasiconvex envelope from above."""
