"""Certificates and measures for many points. Arrays drive them, so a new energy costs no compilation."""
