"""Rational brackets with proofs."""
