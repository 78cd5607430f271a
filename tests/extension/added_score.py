"""A score that the test adds to a copy of the package."""

FARTHEST = (lambda draw: float(draw.distances.max()), "the largest distance", "Largest distance")
