"""Kernels that evaluate a tape: values with error bounds, and two derivatives."""
