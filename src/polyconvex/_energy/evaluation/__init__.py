"""Values, derivatives and enclosures of programs."""
