"""The peer for choosing electrodes: backward elimination on xDAWN's criterion, after Cecotti et al. 2011.

xDAWN's spatial filters are the generalised eigenvectors of the evoked response's covariance against the whole
signal's. Each eigenvalue is the share of its filter's output that is response. A set of electrodes is scored by
the sum of the four largest, and the electrode whose loss lowers that least is dropped, one at a time.
"""

import numpy as np
from scipy.linalg import eigh

FILTERS = 4
# Of the mean variance. It only keeps a singular covariance, such as an average reference's, invertible.
RIDGE = 1e-9


def xdawn_order(trials: np.ndarray, target: np.ndarray) -> list[int]:
    """All electrodes of (trials, electrodes, time), the last to be dropped first. The first k are the set of k."""
    evoked = trials[target].mean(axis=0, dtype=np.float64) - trials[~target].mean(axis=0, dtype=np.float64)
    response = evoked @ evoked.T / evoked.shape[1]
    signal = np.cov(trials.swapaxes(0, 1).reshape(len(evoked), -1))
    signal += RIDGE * np.trace(signal) / len(signal) * np.eye(len(signal))

    def score(electrodes: list[int]) -> float:
        among = np.ix_(electrodes, electrodes)
        return eigh(response[among], signal[among], eigvals_only=True)[-FILTERS:].sum()

    left, dropped = list(range(len(evoked))), []
    while len(left) > 1:
        dropped.append(left.pop(np.argmax([score(left[:at] + left[at + 1 :]) for at in range(len(left))])))
    return left + dropped[::-1]
