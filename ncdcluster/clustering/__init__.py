"""Quartet trees, projections and silhouettes of distance matrices, with their files and pictures."""
