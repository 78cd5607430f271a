"""Matrices, trees and projections as files and pictures."""
