"""The parts of a study file that all studies share."""
