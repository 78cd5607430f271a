import numpy as np
import pytest

from ncdcluster import quartet_tree
from ncdcluster.execution.restarts import parallel_quartet_tree
from tests.clustering import slow


# On the constant matrix every restart ties, so only the rule for ties makes the results agree.
@pytest.mark.parametrize("distances", [slow.flat(101), np.ones((101, 101)), np.ones((60, 60))])
def test_workers_give_the_serial_tree(client, distances):
    reports, effort = [], 1.5 if len(distances) > 100 else 0.5
    tree = parallel_quartet_tree(
        distances, 5, client=client, effort=effort, progress=lambda *report: reports.append(report)
    )
    serial = quartet_tree(distances, 5, effort=effort)
    assert tree.score == serial.score
    np.testing.assert_array_equal(tree.neighbours, serial.neighbours)
    assert reports == [("restarts", done, 3) for done in range(4)]
