"""The result store: its layout, its provenance, its lock, and reading it."""
