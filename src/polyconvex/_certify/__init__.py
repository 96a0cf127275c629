"""Verdicts on polyconvexity."""
