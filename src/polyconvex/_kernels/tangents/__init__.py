"""The envelope's derivatives at regular measures, for several points at once."""
