"""The promises of the manual, each held against the oracle."""
