"""Compressors, code-length models and the distances built on them. Nothing here knows of EEG."""
