"""The searches for measures that beat the energy."""
