"""The checker of proofs by composition."""
