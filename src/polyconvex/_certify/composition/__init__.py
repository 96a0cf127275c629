"""The search for proofs by composition."""
