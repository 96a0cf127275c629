"""The tangent of an envelope."""
