"""The study that chooses the electrodes to mount, and judges the choice on held-out trials."""
