"""Envelopes: a ladder of searches, judged by one checker."""
