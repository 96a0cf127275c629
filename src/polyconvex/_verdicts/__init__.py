"""The public verdicts: `certify`, `threshold`, and what they return."""
