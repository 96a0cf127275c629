"""Formulas as people write them, rewritten in the core language. No proof depends on this package."""
