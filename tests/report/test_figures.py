import io
from itertools import pairwise

import matplotlib
import numpy as np
import pytest
import xarray as xr
from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import Image

from ncdcluster import UserError, rebuild_draw
from ncdcluster.eeg.channels.names import SPELLER_ELECTRODES
from ncdcluster.report import figures
from ncdcluster.report.plots.scalp import flat_positions
from ncdcluster.studies.table import Status
from tests.report.stores import ODD_ELECTRODES, copy_of, take_back, with_electrodes

SESSION_B = {"method": "timelocked", "session": "b"}


def tagged(axes, gid):
    return next(iter(axes.findobj(lambda artist: artist.get_gid() == gid)), None)


def labelled(axes, label):
    return next(line for line in axes.lines if line.get_label() == label)


def tick_names(axes):
    return [label.get_text() for label in axes.get_xticklabels()]


def legend_texts(figure):
    return [text.get_text() for legend in figure.legends for text in legend.get_texts()]


def patterned_cells(axes, words):
    collection = tagged(axes, words)
    return [tuple(path.vertices[0] + 0.5) for path in collection.get_paths()] if collection else []


def test_boxes_hold_each_electrodes_quartiles_best_first(finished):
    (axes,) = figures.electrode_boxplots(finished, session="b").axes
    family = finished["electrodes"].to_dataset().sel(SESSION_B)
    assert tick_names(axes) == family["rank"].to_series().sort_values().index.tolist()
    band, *boxes = axes.patches
    for name, box in zip(tick_names(axes), boxes, strict=True):
        own = family.sel(electrode=name)
        assert box.get_path().get_extents().intervaly == pytest.approx(np.quantile(own.silhouette, [0.25, 0.75]))
        assert (box.get_facecolor() != (1, 1, 1, 1)) == bool(own.p_corrected <= 0.05)
    assert 0 < (family.p_corrected <= 0.05).sum() < 4
    null = finished["electrodes_null"].silhouette.sel(SESSION_B)
    assert band.get_bbox().intervaly == pytest.approx(np.quantile(null, [0.025, 0.975]))


def test_without_permutations_only_the_silhouette_has_a_chance_band(finished):
    untested = with_electrodes(finished, ["Cz", "Pz", "T7", "Fp1"])
    untested["electrodes"] = untested["electrodes"].to_dataset().drop_vars(["null", "p_value", "p_corrected"])
    figure = figures.electrode_boxplots(untested, order="recording")
    assert tick_names(figure.axes[0]) == ["Cz", "Pz", "T7", "Fp1"]
    assert legend_texts(figure) == ["chance: 95% of draws with relabelled leaves"]
    assert legend_texts(figures.electrode_boxplots(untested, score="tree_score")) == []


@pytest.mark.parametrize("names", [SPELLER_ELECTRODES, [f"E{number}" for number in range(129)]])
def test_many_labels_do_not_touch(finished, names):
    figure = figures.electrode_boxplots(with_electrodes(finished, names))
    FigureCanvasAgg(figure).draw()
    assert sorted(name for axes in figure.axes for name in tick_names(axes)) == sorted(names)
    for axes in figure.axes:
        labels = axes.get_xticklabels()
        assert min(label.get_fontsize() for label in labels) >= 7
        assert not any(a.get_window_extent().overlaps(b.get_window_extent()) for a, b in pairwise(labels))


def test_the_head_is_seen_from_above_with_the_nose_up():
    flat = flat_positions(["Cz", "T7", "T8", "Fpz", "Oz", "T3", "nowhere"])
    assert list(flat) == ["Cz", "T7", "T8", "Fpz", "Oz"]
    directions = np.array(list(flat.values())) / np.hypot(*flat["T8"])
    assert directions == pytest.approx(np.array([[0, 0], [-1, 0], [1, 0], [0, 1], [0, -1]]), abs=0.2)


def test_a_cap_is_interpolated_through_each_electrodes_median(finished):
    cap = with_electrodes(finished, SPELLER_ELECTRODES)
    cap["electrodes"]["silhouette"] = cap["electrodes"].silhouette * 0 + xr.DataArray(
        [0.5 if name == "C3" else 0.1 for name in SPELLER_ELECTRODES], dims="electrode"
    )
    *heads, _ = figures.scalp_maps(cap).axes
    assert [axes.get_title() for axes in heads] == ["session a", "session b"]
    (image,) = heads[1].images
    left, right, bottom, top = image.get_extent()
    row, column = np.unravel_index(image.get_array().argmax(), image.get_array().shape)
    peak = np.array([left, bottom]) + np.array([column, row]) / len(image.get_array()) * [right - left, top - bottom]
    flat = flat_positions(SPELLER_ELECTRODES)
    assert min(flat, key=lambda name: np.hypot(*flat[name] - peak)) == "C3"
    significant = (cap["electrodes"].p_corrected.sel(SESSION_B) <= 0.05).values
    assert tagged(heads[1], "significant").get_xydata() == pytest.approx(np.array(list(flat.values()))[significant])


@pytest.mark.parametrize(
    "names",
    [["Cz"], ["TP9", "AF7", "AF8", "TP10"], SPELLER_ELECTRODES[:21]],
    ids=["one", "headband", "central strip"],
)
def test_electrodes_that_do_not_cover_the_head_are_discs(finished, names):
    axes = figures.scalp_maps(with_electrodes(finished, names), sessions=["a"]).axes[0]
    assert not axes.images
    assert len(tagged(axes, "discs").get_offsets()) == len(names)


def test_electrodes_without_a_position_are_named(finished):
    assert "no position: left, right" in legend_texts(
        figures.scalp_maps(with_electrodes(finished, ["Cz", "left", "right"]))
    )
    with pytest.raises(UserError, match="10-05"):
        figures.scalp_maps(with_electrodes(finished, ["left", "right"]))


def test_heat_maps_share_a_scale_and_mark_the_best_cell(finished):
    *maps, _ = figures.grid_heatmaps(finished, session="b").axes
    medians = finished["grid"].silhouette.sel(SESSION_B).to_series().groupby(["subset", "m", "c"]).median()
    for subset, axes in enumerate(maps):
        mesh = axes.collections[0]
        np.testing.assert_allclose(mesh.get_array().filled(np.nan), medians[subset].unstack("m"))
        assert mesh.get_clim() == pytest.approx((medians.min(), medians.max()))
        assert patterned_cells(axes, "too few segments") == [(2, 3)]
    subset, m, c = medians.idxmax()
    assert tagged(maps[subset], "best").get_center().tolist() == [[1, 2, 8].index(m), [1, 2, 3, 8].index(c)]
    assert tagged(maps[1 - subset], "best") is None


def test_pending_failed_and_unfilled_cells_look_different(finished, tmp_path):
    path = copy_of(finished, tmp_path)
    take_back(path, "grid", (0, 0, 0, 0, 1))
    take_back(path, "grid", (0, 0, 0, 1, 0), Status.FAILED, "failed: no memory")
    figure = figures.grid_heatmaps(path)
    kinds = {"pending": [(0, 1)], "failed": [(1, 0)], "too few segments": [(2, 3)]}
    assert {words: patterned_cells(figure.axes[0], words) for words in kinds} == kinds
    assert len({tagged(figure.axes[0], words).get_hatch() for words in kinds}) == 3
    assert set(kinds) < set(legend_texts(figure))


def test_each_method_has_a_curve_along_the_diagonal(odd):
    figure = figures.diagonal_curves(odd, subset=1)
    scores = odd["grid"].silhouette.sel({"method": "euclidean", "subset": 1}).squeeze()
    expected = [[size, np.median(scores.sel(m=size, c=size))] for size in (1, 2)]
    assert labelled(figure.axes[0], "euclidean").get_xydata() == pytest.approx(np.array(expected))
    assert len(legend_texts(figure)) == 3


def test_distances_within_and_between_classes(finished):
    levels, gap = figures.class_distances(finished, session="b").axes
    family = finished["electrodes"].to_dataset().sel(SESSION_B).sel(electrode=tick_names(gap))
    assert labelled(levels, "within classes").get_ydata() == pytest.approx(np.median(family.ncd_within, axis=1))
    difference = np.median(family.ncd_between - family.ncd_within, axis=1)
    assert labelled(gap, "median and quartiles").get_ydata() == pytest.approx(difference)

    levels, _ = figures.class_distances(finished, session="b", subset=1).axes
    cells = finished["grid"].ncd_between.sel(SESSION_B).sel(subset=1)
    expected = [[size, np.median(cells.sel(m=size, c=size))] for size in (1, 2)]
    assert labelled(levels, "between classes").get_xydata() == pytest.approx(np.array(expected))


def test_the_euclidean_distance_is_not_called_ncd(odd):
    assert figures.class_distances(odd, method="euclidean").axes[0].get_ylabel() == "Euclidean distance"


def test_waveforms_are_the_class_means_of_the_session(finished, simulated_store):
    (axes,) = figures.class_waveforms(finished, electrodes=["pz"], session="b").axes
    store = xr.open_zarr(simulated_store, chunks=None).sel(electrode="Pz").load()
    line = labelled(axes, "target (120 segments)")
    assert line.get_xdata() == pytest.approx(1000 * store.time.values)
    expected = store.segments[(store.target & (store.session == "b")).values].mean("segment")
    assert line.get_ydata() == pytest.approx(expected.values, abs=1e-6)


@pytest.mark.parametrize("function", [figures.draw_tree, figures.draw_projection])
def test_a_draw_is_shown_from_coordinates_or_rebuilt(finished, function):
    draw = rebuild_draw(finished, electrode="Pz", repeat=2)
    by_coordinates, rebuilt = function(finished, electrode="Pz", repeat=2), function(draw)
    assert legend_texts(by_coordinates) == ["non-target", "target"]
    assert "simulated" in by_coordinates.axes[0].get_title()
    places = [{text.get_text(): text.get_position() for text in one.axes[0].texts} for one in (by_coordinates, rebuilt)]
    assert list(places[0]) == draw.labels
    assert places[0] == places[1]
    assert Image.open(io.BytesIO(rebuilt._repr_png_())).format == "PNG"


def test_dollar_signs_stay_text_and_the_users_settings_stay_as_they_are(odd):
    with matplotlib.rc_context({"svg.fonttype": "none", "font.size": 13}):
        image = io.StringIO()
        figures.electrode_boxplots(odd).savefig(image, format="svg")
        assert matplotlib.rcParams["font.size"] == 13
    assert f">{ODD_ELECTRODES[2].replace('&', '&amp;')}</text>" in image.getvalue()


@pytest.mark.parametrize(
    ("function", "options", "message"),
    [
        (figures.electrode_boxplots, {"method": "timelock"}, "Did you mean 'timelocked'"),
        (figures.electrode_boxplots, {"order": "name"}, "rank, recording"),
        (figures.scalp_maps, {"sessions": ["c"]}, "unknown session 'c'"),
        (figures.grid_heatmaps, {"score": "status"}, "unknown score"),
        (figures.diagonal_curves, {"subset": 2}, "Choose from: 0, 1"),
        (figures.class_waveforms, {"electrodes": ["Oz"]}, "unknown electrode 'Oz'"),
    ],
)
def test_mistakes_list_the_choices(finished, function, options, message):
    with pytest.raises(UserError, match=message):
        function(finished, **options)


def test_a_missing_study_and_a_part_of_a_result_are_refused(finished):
    with pytest.raises(UserError, match="no group 'grid'"):
        figures.grid_heatmaps(with_electrodes(finished, ["Cz"]))
    with pytest.raises(UserError, match="whole result"):
        figures.electrode_boxplots(finished["electrodes"])
