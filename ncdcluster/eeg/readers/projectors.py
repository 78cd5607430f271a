"""MNE's projectors, such as an average reference or blink removal, applied as ``mne.Epochs`` applies them."""

from collections.abc import Sequence

import mne
import numpy as np

from ncdcluster.eeg.limits import require_memory
from ncdcluster.eeg.recording import Recording


def apply_projectors(recording: Recording, info: mne.Info) -> None:
    """Project the recording's rows as they are read, if any projector is still to be applied."""
    waiting = [projector["desc"] for projector in info["projs"] if not projector["active"]]
    if not waiting:
        return
    identity = np.eye(len(info["ch_names"]))
    with mne.use_log_level("error"):
        matrix = mne.EvokedArray(identity.copy(), info.copy()).apply_proj().data
    # Rounding must not tie a channel to others that no projector names with it, which may hold NaN.
    matrix = np.where(np.abs(matrix - identity) < 1e-13, identity, matrix)
    read_unprojected = recording.read_rows

    def read_rows(indices: Sequence[int]) -> list[np.ndarray]:
        weights = matrix[list(indices)]
        needed = np.flatnonzero(weights.any(axis=0))
        require_memory(recording.name, 8 * (len(needed) + len(weights)) * recording.length)
        rows = read_unprojected(needed.tolist())
        projected = [np.zeros(recording.length) for _ in weights]
        for result, own in zip(projected, weights[:, needed], strict=True):
            for source in np.flatnonzero(own).tolist():
                result += own[source] * rows[source]
        return projected

    recording.read_rows = read_rows
    eeg = [index for index in range(len(matrix)) if index not in recording.not_eeg]
    if (matrix != identity)[eeg].any():
        recording.notes.append(f"its projectors were applied, as mne.Epochs does: {', '.join(waiting)}")
    if mixed := [recording.channels[index] for index in sorted(recording.not_eeg) if matrix[eeg, index].any()]:
        recording.notes.append(f"its projectors mix in channels that are not EEG: {', '.join(mixed)}")
