"""The searches of the ladder, and what only they use."""
