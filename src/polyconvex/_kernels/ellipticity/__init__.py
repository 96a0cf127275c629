"""The least curvature along rank-one directions, with a proof that no direction has much less."""
