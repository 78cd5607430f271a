"""The methods that use several electrodes together: whitened and trained."""

import gc
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import binom

from ncdcluster import Study, UserError, ingest, run, silhouette
from ncdcluster.classify import ElectrodeSelector
from ncdcluster.config.shared import Method
from ncdcluster.execution.estimate import estimate_study
from ncdcluster.methods.catalogue import METHOD_KINDS
from ncdcluster.methods.trained import held_out_groups
from ncdcluster.objects.averaging import Objects, random_stream, select_segments
from ncdcluster.objects.permutations import SCHEMES, permute
from ncdcluster.objects.trials import Trials
from ncdcluster.report.page import write_report
from ncdcluster.results.reading import summary_lines
from ncdcluster.studies.data import DataIndex
from ncdcluster.studies.design import design_study
from ncdcluster.studies.draws import draw as draws
from ncdcluster.studies.draws.draw import Draw, DrawJob
from ncdcluster.studies.significance import Labelling
from ncdcluster.wording import duration
from tests.compression.timelocked_coder import coded_bits
from tests.studies.recordings import NAMES, SAMPLES, masked_response, noise, store_of

CODES = ["whitened", "trained"]


def job_on(store, method, side=3, combine="stack", session="all", names=None):
    data = DataIndex(store)
    return DrawJob(
        data.slice(session, names or data.electrodes), Method.model_validate(method), combine, 0, 20, side, side
    )


def median(job, repeats=15):
    return np.median([job.compute(repeat)["silhouette"] for repeat in range(repeats)])


def trials_of(count, runs, step=SAMPLES):
    run_of = np.arange(count) * runs // count
    onsets = np.concatenate([np.arange(size) * step / 40 for size in np.bincount(run_of)])
    return Trials(
        np.empty(0, bool), np.full(count, "1"), run_of.astype(str), onsets, np.arange(SAMPLES) / 40, 40.0, 10.0
    )


def rows_of(method, segments, target, trials, combine="stack"):
    kind = METHOD_KINDS[method]
    prepared = kind.prepare(list(segments.swapaxes(0, 1)), trials, combine)
    return (kind.train(prepared, target) if kind.train else prepared).rows[:, 0]


@pytest.fixture(scope="module")
def masked(tmp_path_factory):
    return store_of(tmp_path_factory.mktemp("masked") / "eeg.zarr", *masked_response(400, 4), runs=4)


@pytest.mark.parametrize("method", [*CODES, "whitened_euclidean"])
def test_shared_noise_is_cancelled_where_timelocked_counts_it(masked, method):
    assert median(job_on(masked, method)) > 0.45 > 0.3 > median(job_on(masked, "timelocked"))


@pytest.mark.parametrize("method", CODES)
def test_the_distances_are_those_of_a_real_coders_lengths(masked, method):
    draw = Draw(job_on(masked, method, side=2), 0)
    x, *others = (np.array(one.split(), dtype=int).reshape(2, -1) for one in draw.objects[:3])
    for at, y in enumerate(others, start=1):
        alone, joint = (coded_bits(x), coded_bits(y)), coded_bits(np.concatenate([x, y]))
        # A coder rounds each length up to a whole bit.
        assert draw.distances[0, at] * max(alone) == pytest.approx(joint - min(alone), abs=2.1)


@pytest.mark.parametrize("combine", ["stack", "pool", "mean"])
def test_whitened_values_are_uncorrelated_with_variance_one(combine):
    segments, target = noise(3000, 3)
    segments += 0.5 * np.concatenate([noise(3000, 3, seed=1)[0][..., :2], segments[..., :-2]], axis=2)
    segments += 0.7 * segments[:, :1]
    assert np.corrcoef(segments[:, 0, 4], segments[:, 0, 6])[0, 1] > 0.3
    rows = rows_of("whitened", segments * [[[1], [1e-6], [300]]], target, trials_of(3000, 1), combine)
    assert rows.shape == {"stack": (3000, 36), "pool": (9000, 12), "mean": (3000, 12)}[combine]
    np.testing.assert_allclose(np.cov(rows.T), np.eye(rows.shape[1]), atol=0.16)


@pytest.mark.parametrize("runs", [1, 2, 23])
def test_no_label_of_a_trial_or_of_one_that_overlaps_it_reaches_its_model(runs):
    (segments, target), trials = masked_response(230, 4), trials_of(230, runs, step=7)
    before = rows_of("trained", segments, target, trials)
    for trial in range(0, 230, 23):
        overlapping = (trials.run == trials.run[trial]) & (np.abs(trials.onset - trials.onset[trial]) < SAMPLES / 40)
        after = rows_of("trained", segments, target ^ overlapping, trials)
        assert after[trial] == before[trial]
        assert (after != before).any()
    assert np.array_equal(sum(coded for _, coded in held_out_groups(trials)), np.ones(230))


def test_a_method_without_training_is_given_no_labels(masked, monkeypatch):
    seen, kind = [], METHOD_KINDS["whitened"]

    def prepare(segments, trials, combine):
        seen.append(trials.target)
        return kind.prepare(segments, trials, combine)

    monkeypatch.setitem(METHOD_KINDS, "whitened", replace(kind, prepare=prepare))
    for labelling in (None, Labelling("trials", 0, 0)):
        median(replace(job_on(masked, "whitened"), labelling=labelling), 2)
    assert [labels.size for labels in seen] == [0]


@pytest.mark.parametrize("method", CODES)
@pytest.mark.parametrize("fault", ["none", "average reference", "bridge", "flat", "blinks"])
def test_singular_covariances_and_artefacts_do_no_harm(tmp_path, method, fault):
    segments, target = masked_response(400, 6)
    if fault == "average reference":
        segments -= segments.mean(axis=1, keepdims=True)
    elif fault == "blinks":
        segments[::12] += 100 * np.hanning(SAMPLES) * np.linspace(1, 0.2, 6)[:, np.newaxis]
    elif fault != "none":
        segments[:, 5] = segments[:, 4] if fault == "bridge" else 0
    assert median(job_on(store_of(tmp_path / "eeg.zarr", segments, target, runs=4), method)) > 0.4


@pytest.mark.parametrize("method", CODES)
def test_noise_stays_at_chance_and_p_values_hold_their_level(method):
    """The statistic is the silhouette on the matrix, since trees would take most of the time."""
    kind, trials, observed, p_values = METHOD_KINDS[method], trials_of(120, 2), [], []
    strata = SCHEMES["trials"].strata(trials)
    for seed in range(60):
        segments, target = noise(120, 3, seed, share=0.4)
        prepared, scores = kind.prepare(list(segments.swapaxes(0, 1)), trials, "stack"), []
        for labels in [target, *(permute(target, strata, False, seed, number) for number in range(9))]:
            segment_pool = kind.train(prepared, labels) if kind.train else prepared
            chosen = select_segments(np.flatnonzero(labels), np.flatnonzero(~labels), (20, 2, 2), random_stream(seed))
            objects = Objects.of(segment_pool, chosen.rows)
            scores.append(silhouette(kind.distances(objects, {}), chosen.target))
        observed.append(scores[0])
        p_values.append(np.mean(np.array(scores) >= scores[0]))
    assert abs(np.mean(observed)) < 0.005
    low, high = binom.interval(0.99, 60, 0.2)
    assert low <= np.sum(np.array(p_values) <= 0.2) <= high


@pytest.mark.parametrize(
    ("method", "trials", "runs", "order", "words"),
    [
        ("whitened", 16, 1, "mixed", "needs 20, and the session has 16"),
        ("trained", 30, 2, "mixed", "needs 20, and outside .* 15"),
        ("trained", 80, 2, "sorted", "3 of each class, and one has 0"),
    ],
)
def test_too_few_trials_to_fit_are_refused_before_the_run(tmp_path, method, trials, runs, order, words):
    segments, target = noise(trials, 2, share=0.5)
    store = store_of(tmp_path / "eeg.zarr", segments, np.sort(target) if order == "sorted" else target, runs)
    with pytest.raises(UserError, match=f"'{method}'.*too few trials.*{words}"):
        design_study(Study(data=store, methods=[method], objects=4, electrodes={}))


def test_a_users_own_method_keeps_a_name_that_became_built_in():
    own = {"name": "whitened", "compressor": "zlib"}
    assert Study(data="eeg.zarr", methods=[own], electrodes={}).methods[0].distance == "ncd"


def test_plan_counts_each_fit_once(masked, tmp_path, monkeypatch):
    """With a clock on which only training takes time, one second a model, and the collector if it may run."""
    clock, kind = [0.0], METHOD_KINDS["trained"]

    def train(prepared, target):
        clock[0] += 1 + 100 * gc.isenabled()
        return kind.train(prepared, target)

    monkeypatch.setitem(METHOD_KINDS, "trained", replace(kind, train=train))
    monkeypatch.setattr("ncdcluster.execution.estimate.time.process_time", lambda: clock[0])
    grid = {"m": [1, 2], "c": [1, 2], "repeats": 2, "permutations": 7, "subsets": [NAMES[:2], NAMES[:4]]}
    design = design_study(Study(data=masked, results=tmp_path / "r.zarr", methods=["trained"], grid=grid))
    assert [table.cpu_seconds for table in estimate_study(design).tables] == [2, 2 * 7]
    assert gc.isenabled()
    draws._trained.cache_clear()


def test_the_grid_gives_the_fewest_segments_and_says_what_saw_labels(tmp_path, client):
    segments, target = masked_response(400, 4)
    segments[target, 0, 8:16] -= 0.4  # so that single trials are too few
    masked = store_of(tmp_path / "eeg.zarr", segments, target, runs=4)
    grid = {"m": "1..3", "c": "1..3", "repeats": 9, "subsets": [NAMES[:4]], "combine": "stack"}
    study = Study(data=masked, results=tmp_path / "r.zarr", methods=["trained", "timelocked"], grid=grid)
    with pytest.warns(UserWarning, match="trained saw labels"):
        result = run(study, client)
    shares = result["grid"].separated.sel({"method": "trained"}).mean("repeat").squeeze().to_series()
    fewest = min(m * c for (m, c), share in shares.items() if share > 0.5)
    assert 1 < fewest < 9
    write_report(result, tmp_path / "report.html")
    for text in (" ".join(" ".join(summary_lines(result)).split()), (tmp_path / "report.html").read_text()):
        # 120 of the 400 trials are targets, and a trial comes every 0.6 s. A tree has ten objects of each class.
        assert f"{fewest} trials per object" in text
        assert f"about {duration(10 * fewest * 2)} of recording for a whole tree" in text
        assert "trained (saw labels)" in text
        assert "not comparable" in text
        assert "timelocked (saw labels)" not in text
        assert "In the trees of the method timelocked, no cell separates the classes" in text


def test_init_writes_whitened_on_the_stacked_montage_only_where_it_can(masked, tmp_path, cli):
    def written(store):
        (tmp_path / "study.toml").write_text(cli("init", store).stdout)
        study = design_study(tmp_path / "study.toml").study
        return study.methods[0].name, study.grid.subsets, study.grid.combine, study.montage is not None

    assert written(masked) == ("whitened", "montage", "stack", True)
    assert written(store_of(tmp_path / "one.zarr", *noise(100, 1))) == ("timelocked", 1, "pool", False)
    assert written(store_of(tmp_path / "few.zarr", *noise(12, 3))) == ("timelocked", 1, "pool", False)


@pytest.mark.slow
def test_on_the_papers_recordings(shared, tmp_path):
    store = tmp_path / "eeg.zarr"
    ingest(sorted((shared / "data/bci2-iib").glob("AAS01[01]R*.mat")), store)
    for chosen_on, scored in (("10", "11"), ("11", "10")):
        data = job_on(store, "whitened", session=chosen_on).data
        selector = ElectrodeSelector(8).fit(np.stack(data.read(), axis=1), data.trials().target)
        names = [data.names[at] for at in selector.selected_]
        assert median(job_on(store, "whitened", 3, session=scored, names=names), 100) >= 0.47
    assert median(job_on(store, "trained", 2), 100) >= 0.55
    assert median(job_on(store, "trained", 1), 100) >= 0.30
