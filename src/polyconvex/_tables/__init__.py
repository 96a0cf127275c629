"""Users' files, and sweeps from a file of points to a table of results."""
