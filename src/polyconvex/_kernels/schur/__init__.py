"""The Schur complement of a large semidefinite program."""
