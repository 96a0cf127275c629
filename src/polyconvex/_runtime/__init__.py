"""Threads, time limits, settings of the process, and notes on what is going on or went wrong."""
