import numpy as np
import pytest
from numpy.polynomial import Legendre

import ncdcluster
from ncdcluster.errors import UserError
from ncdcluster.objects.encodings import heading_scale, smoothed_steps, turtle_encode


def slow_steps(waveform, degree):
    time = np.arange(len(waveform))
    return np.diff(Legendre.fit(time, waveform, degree)(time))


@pytest.mark.parametrize(("samples", "degree"), [(2, 1), (16, 15), (144, 15), (752, 15), (300, 40)])
def test_equals_a_library_fit_and_an_arctangent(samples, degree):
    waveforms = np.random.default_rng(samples).standard_normal((3, 2, samples)).cumsum(axis=-1)
    steps = np.apply_along_axis(slow_steps, -1, waveforms, degree)
    assert np.allclose(smoothed_steps(waveforms, degree), steps, atol=1e-8)
    headings = turtle_encode(waveforms, 1.7, degree)
    assert headings.dtype == np.uint8
    assert np.array_equal(headings, np.floor((np.degrees(np.arctan(1.7 * steps)) + 90) / 180 * 128))


def test_the_highest_degree_passes_through_every_sample():
    waveform = np.random.default_rng(0).standard_normal(101)
    assert np.allclose(smoothed_steps(waveform, 100), np.diff(waveform))


def test_level_and_vertical_steps():
    lines = np.outer([0, 1e9, -1e9], np.arange(20)) + 0.3
    assert turtle_encode(lines, 1).tolist() == [[64] * 19, [127] * 19, [0] * 19]


def test_the_scale_undoes_the_unit_and_uses_every_heading():
    waveforms = np.random.default_rng(0).standard_normal((200, 100))
    headings = turtle_encode(waveforms, heading_scale(waveforms))
    assert np.array_equal(headings, turtle_encode(waveforms * 1e-6, heading_scale(waveforms * 1e-6)))
    assert ((headings >= 32) & (headings < 96)).mean() == pytest.approx(0.5, abs=0.001)
    assert np.unique(headings).size > 120


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: heading_scale(np.full((3, 40), 0.1)), "flat"),
        (lambda: heading_scale(np.arange(15)), "15 samples are too short.*degree = 14"),
        (lambda: heading_scale(np.arange(20), 0), "degree must be"),
        (lambda: turtle_encode([0, np.nan, 1], 1, 1), "NaN"),
        (lambda: turtle_encode(np.arange(20), 0), "scale must be"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(UserError, match=message):
        call()


def test_turtle_and_lz_serve_a_clustering_study(simulated_store, client, tmp_path):
    methods = [
        {"name": "lz", "encoding": "turtle", "distance": "lz"},
        {"name": "turtle-zlib", "encoding": "turtle", "compressor": "zlib"},
    ]
    electrodes = {"m": 12, "c": 2, "repeats": 12, "names": ["Pz", "Fp1"]}
    study = ncdcluster.Study(
        data=simulated_store, results=tmp_path / "results.zarr", methods=methods, electrodes=electrodes
    )
    scores = ncdcluster.run(study, client)["electrodes"].to_dataset()
    assert np.isfinite(scores["silhouette"]).all()
    gap = (scores["ncd_between"] - scores["ncd_within"]).sel({"method": "lz", "session": "all"})
    assert gap.sel(electrode="Pz").mean() > max(0, gap.sel(electrode="Fp1").mean())
