"""What a release promised. Add to ``public-signatures.txt``, ``released/`` and ``stores/``; never change what is there.

``python -m tests.interface`` adds today's defaults, keys and flags to ``released/``.
"""

import inspect
import pkgutil
import shutil
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr
import zarr

from ncdcluster import rebuild_draw, run
from ncdcluster.execution.driver import run_in_process
from ncdcluster.studies.table import PENDING
from tests import interface
from tests.execution.studies import open_plainly

HERE = Path(__file__).parent
ARCHIVES = sorted((HERE / "stores").glob("format-*.zip"))


@pytest.mark.parametrize("line", interface.SIGNATURES, ids=lambda s: s.split()[0])
def test_a_released_call_still_binds(line):
    """A line is a name, its positional parameters, a star and its keywords."""
    name, *parameters = line.split()
    positional = parameters[: parameters.index("*")]
    signature = inspect.signature(pkgutil.resolve_name(name))
    assert list(signature.parameters)[: len(positional)] == positional
    signature.bind(**{parameter: None for parameter in parameters if parameter != "*"})


@pytest.mark.parametrize("kind", interface.FACTS)
def test_released_defaults_keys_and_flags_still_hold(kind):
    released, now = interface.released(kind), set(interface.FACTS[kind]())
    assert released
    assert interface.broken(released, now) == []


def test_a_default_list_may_gain_at_its_end_and_change_in_no_other_way():
    promised = ['key = ["a", "b"]']
    for now in ('key = ["a", "b"]', 'key = ["a", "b", "c"]'):
        assert interface.broken(promised, {now}) == []
    for now in ('["a"]', '["b", "a"]', '["c", "a", "b"]', '["a", "bc"]', '["a", "c", "b"]', "null"):
        assert interface.broken(promised, {f"key = {now}", 'other = ["a", "b", "c"]'}) == promised
    assert interface.broken(["key = []"], {'key = ["a"]'}) and interface.broken(["key = [1]"], {"key = [10, 2]"})


def test_no_released_command_has_gained_a_required_argument():
    released = {tuple(fact.split()[:2]) for fact in interface.released("flags")}
    commands = {command for command, _ in released}
    required = {(command, flag) for command, flag, action in interface.arguments() if action.required}
    assert {pair for pair in required if pair[0] in commands} <= released


@pytest.mark.parametrize("archive", ARCHIVES, ids=lambda path: path.stem)
def test_report_export_and_draw_read_released_stores_as_they_are(archive, tmp_path, cli):
    shutil.unpack_archive(archive, tmp_path)
    results = tmp_path / "results.zarr"
    stored = open_plainly(results)

    def succeeds(command, *options):
        finished = cli(command, results, *options)
        assert finished.returncode == 0, finished.stderr
        return finished.stdout

    succeeds("report", "--out", tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    for title in ("Electrodes", "How much to record", "Single trials", "Behind the scores"):
        assert f">{title}</h2>" in page

    succeeds("export", "--out", tmp_path / "draws.csv")
    rows = pd.read_csv(tmp_path / "draws.csv", dtype=str).groupby("group")
    for group, variable in (("electrodes", "silhouette"), ("grid", "silhouette"), ("classify", "auc")):
        exported = rows.get_group(group)[variable].dropna().map(float)
        assert sorted(exported) == sorted(stored[group][variable].to_series().dropna())
    succeeds("export", "--out", tmp_path / "results.nc")
    with xr.open_datatree(tmp_path / "results.nc") as exported:
        assert exported["grid"].silhouette.equals(stored["grid"].silhouette)

    places = {
        "electrodes": {"electrode": "Cz"},
        "electrodes_null": {"electrode": "Cz", "permutation": 1},
        "grid": {"subset": 0, "m": 1, "c": 2},
    }
    for group, place in places.items():
        for method in stored[group]["method"].values:
            asked = place | {"method": method, "repeat": 1}
            printed = succeeds("draw", *(f"--{name}={value}" for name, value in asked.items()))
            assert printed.split()[:2] == ["silhouette", f"{stored[group].silhouette.sel(asked).item():.6f}"]
    succeeds("draw", "--electrode=Cz", "--out", tmp_path / "draw")
    assert (tmp_path / "draw/tree.nwk").read_text().endswith(");\n")
    assert open_plainly(results).identical(stored)


@pytest.mark.parametrize("archive", ARCHIVES, ids=lambda path: path.stem)
def test_released_stores_open_extend_and_keep_their_numbers(archive, tmp_path, client, cli):
    """Each archive has a study on simulated data, its segment store and its results."""
    shutil.unpack_archive(archive, tmp_path)
    study, results = tmp_path / "study.toml", tmp_path / "results.zarr"
    stored = open_plainly(results)
    assert cli("inspect", tmp_path / "eeg.zarr").returncode == 0

    study.write_text(study.read_text().replace("repeats = 2", "repeats = 3"))
    extended = run(study, client).load()
    assert rebuild_draw(results, electrode="Cz", repeat=2).tree.score > 0
    scheme = extended["electrodes"].attrs["permutation_scheme"]
    study.write_text(f'permutation_scheme = "{scheme}"\n{study.read_text()}')
    afresh = run(study, client, overwrite=True).load()
    for group in ("electrodes", "electrodes_null", "classify"):
        for name, values in stored[group].data_vars.items():
            if values.dims[-1] in ("repeat", "fold"):
                assert extended[group][name].sel(values.coords).equals(values), (group, name)
        # Another processor's logarithm may differ in the last bit.
        xr.testing.assert_allclose(*(one[group].to_dataset().drop_vars("reason") for one in (afresh, extended)))


@pytest.mark.slow
def test_a_released_cohort_opens_extends_and_keeps_its_numbers(tmp_path, client, cli):
    """It has the montage, the speller, the whitened and trained methods, and nulls within a speller's sequences."""
    shutil.unpack_archive(HERE / "stores/cohort-1.zip", tmp_path)
    study, results = tmp_path / "study.toml", tmp_path / "results.zarr"
    stored = open_plainly(results)
    assert cli("export", results, "--out", tmp_path / "draws.csv").returncode == 0
    study.write_text(study.read_text().replace("repeats = 2", "repeats = 3"))
    with pytest.warns(UserWarning, match="saw labels"):
        extended = run(study, client).load()
        # A new store has other folds and another judge, so everything is computed again within this one.
        for status in results.rglob("status"):
            zarr.open_array(status)[...] = PENDING
        afresh = run(study, client)
    for group in stored.leaves:
        for name, values in group.data_vars.items():
            if values.dims[-1] in ("repeat", "fold", "training"):
                assert extended[group.path][name].sel(values.coords).equals(values), (group.path, name)
                # Another processor's linear algebra may differ in the last bits.
                xr.testing.assert_allclose(afresh[group.path][name].sel(values.coords), values)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", ["0.2.0-subject", pytest.param("0.2.0-cohort", marks=pytest.mark.slow)])
def test_stores_of_the_second_release_report_and_gain_repeats_and_a_new_study(name, tmp_path, cli):
    shutil.unpack_archive(HERE / f"stores/{name}.zip", tmp_path)
    study, results = tmp_path / "study.toml", tmp_path / "results.zarr"
    stored = open_plainly(results)
    assert cli("report", results, "--out", tmp_path / "report.html").returncode == 0
    assert (tmp_path / "report.html").read_text().count('class="finding"') >= 5
    assert open_plainly(results).identical(stored)

    study.write_text(study.read_text().replace("repeats = 2", "repeats = 3") + "\n[response]\npermutations = 19\n")
    extended = run_in_process(study, on_disk=True)
    assert extended["electrodes"].silhouette.notnull().all()
    assert extended["response"].p_value.notnull().any()
    for group in stored.leaves:
        for variable, values in group.data_vars.items():
            # Only what is derived from all the repeats may move.
            if "repeat" in values.dims or "method" not in values.dims:
                assert extended[group.path][variable].sel(values.coords).equals(values), (group.path, variable)
