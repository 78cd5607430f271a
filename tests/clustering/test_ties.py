"""On a matrix that is nearly all ties, the order of the objects must not look like structure."""

import numpy as np
import pandas as pd
import pytest

from ncdcluster import quartet_tree, silhouette


def tied(size, seed):
    """Ones, but for about one pair in a hundred."""
    upper = np.triu(1 - 0.1 * (np.random.default_rng(seed).random((size, size)) < 0.01), 1)
    return upper + upper.T


def test_classes_listed_in_blocks_score_like_classes_listed_in_turns():
    paths = [quartet_tree(tied(20, seed), seed, shuffle_ties=True).path_lengths() for seed in range(80)]
    gains = [silhouette(each, np.arange(20) // 10) - silhouette(each, np.arange(20) % 2) for each in paths]
    assert abs(np.mean(gains)) < 0.02


@pytest.mark.parametrize("flags", [[], ["--exact"]])
def test_the_command_gives_one_tree_in_any_order_of_the_rows(cli, tmp_path, flags):
    names = [f"n{number}" for number in range(10)]
    matrix = pd.DataFrame(1 - np.eye(10), names, names)
    matrix.loc["n2", "n7"] = matrix.loc["n7", "n2"] = 0.5
    classes = tmp_path / "classes.txt"
    classes.write_text("".join(f"{name},{number // 5}\n" for number, name in enumerate(names)))
    scores = []
    for order in (names, names[::-1], names[::2] + names[1::2]):
        matrix.loc[order, order].to_csv(tmp_path / "m.csv")
        score, newick, *silhouettes = cli("tree", tmp_path / "m.csv", "--classes", classes, *flags).stdout.split()
        assert "(n2,n7)" in newick or "(n7,n2)" in newick
        scores.append((score, silhouettes))
    assert scores[0] == scores[1] == scores[2]
