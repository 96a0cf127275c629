"""Searches. Nothing that they return counts until a checker has accepted it."""
