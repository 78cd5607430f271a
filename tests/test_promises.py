"""What a release promised. Add to ``public-signatures.txt`` and ``stores/``; never change what is there."""

import inspect
import pkgutil
import shutil
from pathlib import Path

import pytest
import xarray as xr

from ncdcluster import rebuild_draw, run
from tests.execution.studies import open_plainly

HERE = Path(__file__).parent


@pytest.mark.parametrize("line", (HERE / "public-signatures.txt").read_text().splitlines(), ids=lambda s: s.split()[0])
def test_a_released_call_still_binds(line):
    """A line is a name, its positional parameters, a star and its keywords."""
    name, *parameters = line.split()
    positional = parameters[: parameters.index("*")]
    signature = inspect.signature(pkgutil.resolve_name(name))
    assert list(signature.parameters)[: len(positional)] == positional
    signature.bind(**{parameter: None for parameter in parameters if parameter != "*"})


@pytest.mark.parametrize("archive", sorted((HERE / "stores").glob("*.zip")), ids=lambda path: path.stem)
def test_released_stores_open_export_extend_and_keep_their_numbers(archive, tmp_path, client, cli):
    """Each archive has a study on simulated data, its segment store and its results."""
    shutil.unpack_archive(archive, tmp_path)
    study, results = tmp_path / "study.toml", tmp_path / "results.zarr"
    stored = open_plainly(results)
    assert cli("inspect", tmp_path / "eeg.zarr").returncode == 0
    assert cli("export", results, "--out", tmp_path / "draws.csv").returncode == 0

    study.write_text(study.read_text().replace("repeats = 2", "repeats = 3"))
    extended = run(study, client).load()
    assert rebuild_draw(results, electrode="Cz", repeat=2).tree.score > 0
    afresh = run(study, client, overwrite=True).load()
    for group in ("electrodes", "electrodes_null", "classify"):
        for name, values in stored[group].data_vars.items():
            if values.dims[-1] in ("repeat", "fold"):
                assert extended[group][name].sel(values.coords).equals(values), (group, name)
        # Another processor's logarithm may differ in the last bit.
        xr.testing.assert_allclose(*(one[group].to_dataset().drop_vars("reason") for one in (afresh, extended)))
