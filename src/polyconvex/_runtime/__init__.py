"""Threads, settings of the process, and notes on what went wrong."""
