"""The study that the tests run through SLURM: long enough for a fault to fall in its middle."""

STUDY = {
    "electrodes": {"m": 2, "c": 2, "repeats": 1500},
    "grid": {"m": [1, 3], "c": [2], "repeats": 100, "subset_size": 2},
}
