"""Searches for measures. Nothing that they return counts until a checker has accepted it."""
