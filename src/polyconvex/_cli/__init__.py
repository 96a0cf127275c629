"""The `polyconvex` command."""
