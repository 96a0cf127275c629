"""The search for sum-of-squares proofs."""
