"""A seeded differential test of polyconvex, through its public names only. See docs/audit.md."""
