"""The study that scores subsets of electrodes at every M and C."""
