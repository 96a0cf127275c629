"""Sum-of-squares identities as semidefinite data. Nothing here calls a solver."""
