"""How many of the workers' jobs are worth keeping in the queue, given how the last ones ended."""

FAILED_STARTS = 3
SPARE_LOSSES = 5


class Replacements:
    """The bound on replacing jobs.

    A failed start is a job that ended by itself, or vanished, before it reached the scheduler. A loss is any job that
    ended without a result. After too many of either in a row, each further one is not replaced.
    """

    def __init__(self, requested: int) -> None:
        self._requested = requested
        self._failed_starts = self._losses = 0
        # Pre-emption may well take all the jobs, and take them again.
        self._most_losses = 2 * requested + SPARE_LOSSES

    @property
    def wanted(self) -> int:
        given_up = max(self._failed_starts - FAILED_STARTS, self._losses - self._most_losses) + 1
        return self._requested - min(max(given_up, 0), self._requested)

    @property
    def exhausted(self) -> bool:
        return self.wanted < self._requested

    def count_loss(self, failed_start: bool) -> None:
        self._losses += 1
        self._failed_starts += failed_start

    def count_start(self) -> None:
        self._failed_starts = 0

    def count_first_result(self) -> None:
        self._losses = 0
