"""Evaluation and brute force that share nothing with the package."""
