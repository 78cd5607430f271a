"""Recordings in, a store of labelled segments out."""
