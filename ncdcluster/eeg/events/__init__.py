"""Events: reading markers, sorting them into conditions, and the onsets of epochs."""
