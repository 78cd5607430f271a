"""Sizes and names that a result store's layout shares with the estimators, without importing scikit-learn."""

# Similarities are tallied, and bands chosen, in steps of one over this.
SIMILARITY_STEPS = 20
MAP_SIDE = 5
LDA_FEATURES = ("auto", "waveform", "power")
