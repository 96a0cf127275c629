"""Sum-of-squares identities, and the solvers that search for their Gram matrices."""
