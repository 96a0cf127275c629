"""From text and SymPy to exact programs. No floating point is used here."""
