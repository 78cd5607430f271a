import numpy as np
import xarray as xr

from ncdcluster.studies.draws.findings import electrode_places, rank_electrodes


def scores(noise=0.0, **electrodes):
    """Each electrode as (silhouette, silhouette_ncd, separated)."""
    values = np.array(list(electrodes.values())).T[..., None] + np.zeros(40)
    values[0] += np.random.default_rng(0).normal(0, noise, values[0].shape)
    names = ("silhouette", "silhouette_ncd", "separated")
    variables = {name: (("electrode", "repeat"), one) for name, one in zip(names, values, strict=True)}
    return xr.Dataset(variables, {"electrode": list(electrodes)})


def test_unsaturated_electrodes_go_by_silhouette_and_ties_by_the_matrix():
    ranking = rank_electrodes(scores(A=(0.2, 9, 0), B=(0.3, 1, 0), C=(0.3, 2, 0)))
    assert ranking.index.tolist() == ["C", "B", "A"]
    assert not ranking["saturated"].any()


def test_perfect_trees_tie_whatever_their_shape():
    ranking = rank_electrodes(scores(A=(0.59, 1, 1), B=(0.55, 3, 1), C=(0.4, 9, 0)))
    assert ranking.index.tolist() == ["B", "A", "C"]
    assert ranking["saturated"].tolist() == [1, 1, 0]


def test_close_electrodes_have_a_wide_range_and_a_clear_winner_none():
    ranking = rank_electrodes(scores(0.05, A=(0.3, 1, 0), B=(0.3, 1, 0), C=(0.5, 1, 0)))
    assert ranking[["rank_low", "rank_high"]].values.tolist() == [[1, 1], [2, 3], [2, 3]]


def test_an_electrode_without_results_has_no_rank():
    ranking = rank_electrodes(scores(A=(np.nan,) * 3, B=(-0.1, -1, 0)))
    assert ranking.index.tolist() == ["B", "A"]
    assert ranking["rank"].fillna(0).tolist() == [1, 0]


def test_the_places_alone_are_the_rankings_own():
    draws = scores(0.05, D=(0.3, 1, 0), A=(np.nan,) * 3, C=(0.5, 1, 1), B=(0.2, 2, 1))
    places = electrode_places(draws)
    assert places.index.tolist() == ["B", "C", "D", "A"]
    np.testing.assert_array_equal(places, rank_electrodes(draws)["rank"])
