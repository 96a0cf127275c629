"""Pictures of energies, envelopes and laminates."""
