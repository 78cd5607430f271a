"""The methods for rhythms, on simulated segments: predictive, riemannian and log_spectra."""

import tomllib
from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import eigh
from scipy.signal import butter, sosfiltfilt, welch
from scipy.spatial.distance import pdist, squareform

from ncdcluster import Study, UserError, ingest, quartet_tree, rebuild_draw, run, silhouette, simulate
from ncdcluster.config.shared import Method
from ncdcluster.execution.estimate import estimate_study
from ncdcluster.methods import rhythms
from ncdcluster.methods.catalogue import METHOD_KINDS
from ncdcluster.objects.averaging import FlatSignal, Objects, random_stream, select_segments
from ncdcluster.objects.trials import Trials
from ncdcluster.report.plots.draw import write_draw
from ncdcluster.report.sections.draws import draw_text
from ncdcluster.studies.data import DataIndex
from ncdcluster.studies.design import design_study
from ncdcluster.studies.draws import draw as draws
from ncdcluster.studies.template import study_template
from tests.compression.predictive_coder import coded_bits
from tests.studies.recordings import NAMES, SAMPLES, noise, store_of

METHODS = ["predictive", "riemannian", "log_spectra"]
RATE = 100.0
TARGET = np.arange(48) % 2 == 1


def planted(change, electrodes=4, samples=200, seed=0):
    """Noise and a rhythm of random phase, whose power, frequency or spatial pattern differs between the classes."""
    random, target = np.random.default_rng(seed), TARGET[:, None, None]
    hertz = 10 + 3 * target * (change == "frequency")
    wave = np.sin(2 * np.pi * (hertz * np.arange(samples) / RATE + random.random((TARGET.size, 1, 1))))
    pattern = np.where(target & (change == "pattern") & (np.arange(electrodes)[:, None] % 2 == 1), -1, 1)
    size = np.where(target & (change == "power"), 0.3, 1)
    return random.normal(size=(TARGET.size, electrodes, samples)) + size * pattern * wave


def trials_of(segments, upper_edge=40.0):
    count, _, samples = segments.shape
    run_ = np.full(count, "1")
    return Trials(np.empty(0, int), run_, run_, np.arange(count) * 10.0, np.arange(samples) / RATE, RATE, upper_edge)


def pool_of(method, segments, combine="stack", upper_edge=40.0):
    electrodes = list(segments.astype(np.float32).swapaxes(0, 1))
    return METHOD_KINDS[method].prepare(electrodes, trials_of(segments, upper_edge), combine)


def matrix(method, pool, chosen):
    return METHOD_KINDS[method].distances(Objects.of(pool, chosen), {})


def score(method, segments, combine="stack", upper_edge=40.0):
    """The silhouette on a tree of 16 objects, where chance is about 0.1."""
    pool = pool_of(method, segments, combine, upper_edge)
    target = np.resize(TARGET, len(pool.rows))
    chosen = select_segments(np.flatnonzero(target), np.flatnonzero(~target), (16, 3, 1), random_stream(0))
    return silhouette(quartet_tree(matrix(method, pool, chosen.rows)).path_lengths(), chosen.target, include_self=True)


def parted(*arguments, **keywords):
    return score(*arguments, **keywords) > 0.4


@pytest.mark.parametrize("change", ["power", "frequency", "pattern", "nothing"])
def test_each_change_is_found_by_the_methods_that_can_see_it(change):
    found = {method for method in [*METHODS, "timelocked"] if parted(method, planted(change))}
    assert found == {"pattern": {"predictive", "riemannian"}, "nothing": set()}.get(change, set(METHODS))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("combine", ["pool", "mean"])
def test_pooled_and_averaged_electrodes_keep_their_rhythm(method, combine):
    assert parted(method, planted("frequency") * [[1], [1e-6], [1], [300]], combine)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "fault", ["reference", "bridge", "flat", "hum", "offsets", "narrow", "blinks", "dropout", "electrodes"]
)
def test_singular_data_and_artefacts_do_no_harm(method, fault):
    segments = planted("frequency", *((70, 60) if fault == "electrodes" else (4, 200)))
    segments[:, 1] *= -1
    phases = np.random.default_rng(1).random((TARGET.size, 1, 1))
    if fault == "reference":
        segments -= segments.mean(axis=1, keepdims=True)
    elif fault in ("bridge", "flat"):
        segments[:, 3] = segments[:, 2] if fault == "bridge" else 5
    elif fault == "hum":
        segments += 100 * np.sin(2 * np.pi * (0.3 * np.arange(200) + phases)) * [[1], [0.9], [0.5], [1.2]]
    elif fault == "offsets":
        segments += 1e4 * phases
    elif fault == "narrow":
        segments = sosfiltfilt(butter(4, (9.5, 10.5), "band", fs=RATE, output="sos"), planted("power", 4, 1200))
        segments = segments[..., 400:800]
    elif fault == "blinks":
        segments[::23, :, 50:80] += 200 * np.hanning(30) * np.linspace(1, 0.2, 4)[:, None]
    elif fault == "dropout":
        segments[5] = 0
    # The three objects that hold a blink may stray.
    assert score(method, segments, upper_edge=None) > (0.25 if fault == "blinks" else 0.4)


@pytest.mark.parametrize("method", METHODS)
def test_what_holds_no_rhythm_is_refused(method):
    segments = planted("power")
    with pytest.raises(FlatSignal, match=r"average reference.*stack"):
        pool_of(method, segments - segments.mean(axis=1, keepdims=True), "mean")
    with pytest.raises(FlatSignal, match="the signal is flat"):
        pool_of(method, np.ones_like(segments))
    with pytest.raises(FlatSignal, match=r"a pooled electrode is flat.*stack"):
        pool_of(method, segments * [[1], [0], [1], [1]], "pool")
    with pytest.raises(UserError, match="7 samples are too short"):
        METHOD_KINDS[method].check({}, trials_of(segments[..., :7]))


@pytest.mark.parametrize(("combine", "electrodes"), [("stack", 2), ("mean", 2), ("pool", 1)])
def test_the_distances_are_those_of_a_real_coder_that_decodes_the_objects(combine, electrodes):
    pool = pool_of("predictive", planted("frequency", electrodes, 18), combine)
    objects, coded = Objects.of(pool, np.array([[[4, 0]], [[7, 1]]])), pool.signal(0)
    texts = rhythms.PREDICTIVE.encode(objects, {})
    x, y = (np.array(text.split(), dtype=int).reshape(2, pool.samples, -1) for text in texts)
    *alone, joint = (coded_bits(one, pool.order, coded.whitening) for one in (x, y, np.r_[x, y]))
    single, both = rhythms.object_bits(objects)
    # A coder rounds each length up to a whole bit.
    assert [*alone, joint] == pytest.approx([*single, both[0, 1]], abs=1.02)
    assert rhythms.PREDICTIVE.distances(objects, {})[0, 1] * max(alone) == pytest.approx(joint - min(alone), abs=2.1)


def test_an_object_keeps_every_segment_whatever_m_and_c():
    segments = planted("power", 3)
    pool, chosen = pool_of("predictive", segments, "pool", 50.0), np.arange(0, 144, 6).reshape(4, 2, 3)
    np.testing.assert_allclose(matrix("predictive", pool, chosen), matrix("predictive", pool, chosen.reshape(4, 6, 1)))
    texts = rhythms.PREDICTIVE.encode(Objects.of(pool, chosen), {})
    written = np.array(b"".join(texts).split(), dtype=int).reshape(24, -1)
    for row, values in zip(chosen.ravel(), written, strict=True):
        assert abs(np.corrcoef(values, segments[row % 48, row // 48])[0, 1]) > 0.999


@pytest.mark.parametrize(("electrodes", "channels", "order"), [(1, 1, 6), (2, 2, 3), (4, 4, 2), (20, 16, 2)])
def test_the_order_falls_as_the_electrodes_rise(electrodes, channels, order):
    pool = pool_of("predictive", planted("power", electrodes, 50))
    assert (pool.channels, pool.order, pool.samples) == (channels, order, 40)


def covariances_and_distances():
    pool, chosen = pool_of("riemannian", planted("pattern", 2, 60)), np.arange(8).reshape(4, 2, 1)
    coded, size = pool.signal(0), 2 * (pool.order + 1)
    prior, covariances = np.linalg.inv(coded.whitening.T @ coded.whitening), []
    for trials in coded.integers[:8].astype(float).reshape(4, 2, 2, -1):
        rows = np.array([one.T.ravel()[at : at + size] for one in trials for at in range(0, one.size - size + 1, 2)])
        covariances.append((rows.T @ rows + size * prior) / (len(rows) + size))
    return np.array(covariances), matrix("riemannian", pool, chosen)


def test_the_riemannian_distance_is_that_of_the_lagged_samples_covariances():
    covariances, distances = covariances_and_distances()
    expected = [[np.linalg.norm(np.log(eigh(x, y)[0])) for x in covariances] for y in covariances]
    np.testing.assert_allclose(distances, expected, atol=1e-5)


@pytest.mark.slow
def test_the_riemannian_distance_is_pyriemanns():
    pairwise_distance = pytest.importorskip("pyriemann.geometry.distance").pairwise_distance
    covariances, distances = covariances_and_distances()
    np.testing.assert_allclose(distances, pairwise_distance(covariances, metric="riemann"), atol=1e-5)


def test_log_spectra_are_welchs_within_the_band():
    segments = planted("power", 2, 300)
    hertz, power = welch(segments, RATE, nperseg=100)
    means = np.log(power[:8, :, (hertz > 0) & (hertz <= 40)]).reshape(4, 2, -1).mean(axis=1)
    distances = matrix("log_spectra", pool_of("log_spectra", segments), np.arange(8).reshape(4, 2, 1))
    np.testing.assert_allclose(distances, squareform(pdist(means)), rtol=1e-4)


@pytest.mark.parametrize("method", METHODS)
def test_a_users_own_method_keeps_a_name_that_became_built_in(method):
    own = Study(data="eeg.zarr", methods=[{"name": method, "compressor": "zlib"}], electrodes={}).methods[0]
    assert (own.name, own.distance) == (method, "ncd")


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    segments, target = noise(80, 3, share=0.5)
    phases = np.random.default_rng(1).random((80, 1))
    segments[target, 0] += 4 * np.sin(2 * np.pi * (np.arange(SAMPLES) / 7 + phases))[target]
    return store_of(tmp_path_factory.mktemp("rhythm") / "eeg.zarr", segments, target)


@pytest.mark.parametrize("method", ["predictive", "log_spectra", "timelocked", "whitened", "euclidean"])
def test_a_large_recording_is_read_an_electrode_at_a_time_with_the_same_result(store, method, monkeypatch):
    job = draws.DrawJob(DataIndex(store).slice("all", NAMES[:3]), Method.model_validate(method), "stack", 0, 8, 1, 2)
    whole, read, sizes = draws.Draw(job, 0).distances, type(job.data).read, set()
    monkeypatch.setattr(draws, "LARGEST_KEPT_BYTES", 0)
    monkeypatch.setattr(type(job.data), "read", lambda data: sizes.add(len(data.electrodes)) or read(data))
    draws._prepared.cache_clear()
    draws._common_to_draws.cache_clear()
    np.testing.assert_array_equal(draws.Draw(job, 0).distances, whole)
    assert sizes == {1}


def test_components_of_a_large_recording_are_learnt_from_some_trials_and_summed_over_groups(monkeypatch):
    monkeypatch.setattr(rhythms, "VALUES_TO_FIT", 10_000)
    segments, chosen = planted("pattern", 6), np.arange(48).reshape(8, 6, 1)
    whole = matrix("predictive", pool_of("predictive", segments), chosen)
    monkeypatch.setattr(rhythms.code, "VALUES_AT_ONCE", 4000)
    np.testing.assert_allclose(matrix("predictive", pool_of("predictive", segments), chosen), whole, atol=1e-5)
    assert parted("predictive", segments)


def test_an_order_can_be_set_and_is_recorded_only_then(store):
    def pool(method):
        data = DataIndex(store).slice("all", NAMES[:3])
        return draws.DrawJob(data, Method.model_validate(method), "stack", 0, 8, 1, 2).segment_pool()

    own = {"name": "long", "distance": "predictive", "order": 9}
    longer = pool(own)
    assert (pool("predictive").order, longer.order, longer.samples) == (2, 9, 18)
    assert pool(own) is longer
    assert Method.model_validate("predictive").settings() == {"distance": "predictive"}
    assert "the last 9;" in rhythms.PREDICTIVE.describe(Method.model_validate(own).settings())
    with pytest.raises(UserError, match=r"needs 18.*a lower order"):
        rhythms.PREDICTIVE.check(own, trials_of(np.empty((1, 1, 17))))
    with pytest.raises(UserError, match="order has no effect"):
        Study(data="eeg.zarr", methods=[own | {"distance": "log_spectra"}], electrodes={})


def test_statistics_are_computed_once_for_all_sizes_and_permutations(store, monkeypatch):
    calls, kind = [], METHOD_KINDS["predictive"]

    def prepare(segments, trials, combine):
        calls.append(trials.label.size)
        return kind.prepare(segments, trials, combine)

    monkeypatch.setitem(METHOD_KINDS, "predictive", replace(kind, prepare=prepare))
    data, method = DataIndex(store).slice("all", NAMES[:3]), Method.model_validate("predictive")
    for c, labelling in ((1, None), (2, None), (2, draws.Labelling("trials", 0, 0))):
        draws.DrawJob(data, method, "stack", 0, 8, 1, c, labelling).compute(0)
    assert calls == [0]


@pytest.mark.slow
def test_a_study_finds_the_electrode_and_is_planned_described_and_rebuilt(store, tmp_path, client):
    electrodes = {"m": 1, "c": 4, "repeats": 2, "permutations": 19, "null_repeats": 1}
    study = Study(data=store, results=tmp_path / "r.zarr", methods=["predictive"], electrodes=electrodes)
    assert all(not table.error and table.disk_bytes for table in estimate_study(design_study(study)).tables)
    with pytest.warns(UserWarning, match="predictive compares rhythms.*above 10 Hz"):
        result = run(study, client)
    p_values = result["electrodes"]["p_corrected"].squeeze().to_series()
    assert p_values[p_values <= 0.05].index.tolist() == ["Cz"]
    assert "predicts each sample" in draw_text(result)[0]
    assert "An object held M × C segments" in draw_text(result)[0]
    draw = rebuild_draw(result, electrode="Cz")
    assert draw.scores["silhouette"] == result["electrodes"]["silhouette"].sel(electrode="Cz", repeat=0).item()
    write_draw(draw, tmp_path / "draw")
    assert len((tmp_path / "draw/objects" / draw.labels[0]).read_text().split()) == 4 * SAMPLES // 2


@pytest.mark.parametrize(("preset", "methods"), [("imagery", ["predictive"]), ("ssvep", ["log_spectra", "predictive"])])
def test_init_writes_trees_that_a_small_store_of_rhythms_can_fill(tmp_path, preset, methods):
    runs = simulate(conditions=2, trials=17, runs=1, effect="power", electrodes=["C3", "C4"])
    ingest(runs, tmp_path / "eeg.zarr", preset=preset, conditions=["A", "B"])
    study = Study(**tomllib.loads(study_template(tmp_path / "eeg.zarr", "eeg.zarr")))
    assert [method.name for method in study.methods] == methods
    assert (study.objects, study.electrodes.m, study.electrodes.c) == (8, 1, 4)
    assert (study.grid.m, study.grid.c, study.grid.combine) == ([1], [1, 2, 3, 4], "stack")
