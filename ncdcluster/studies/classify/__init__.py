"""The study that classifies single trials."""
