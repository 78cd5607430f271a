import tomllib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ncdcluster import Study, UserError

HEAD = 'data = "eeg.zarr"\n'


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("[electrodes]\nrepeets = 3", "electrodes: unknown key 'repeets'. Did you mean 'repeats'?"),
        ("[electrode]", "Did you mean 'electrodes'?"),
        ("[grid]\nseed = 1", "at the top"),
        ("repeats = 1\n[grid]", "under [electrodes] or [grid]"),
        ('methods = ["timelock"]\n[grid]', "methods[0]: unknown method 'timelock'. Did you mean 'timelocked'?"),
        ('methods = [{name = "x", compressor = "zsdt"}]\n[grid]', "Did you mean 'zstd'?"),
        ('methods = [{name = "x", encoding = "text"}]\n[grid]', "needs a compressor"),
        ('methods = [{name = "x", compressor = "bz2", levels = 4}]\n[grid]', "levels has no effect"),
        ('methods = [{name = "paper", compressor = "bz2"}]\n[grid]', "give yours another name"),
        ('methods = ["paper", "PAPER"]\n[grid]', "listed twice"),
        ("methods = []\n[grid]", "methods: the list is empty"),
        ('[grid]\ncombine = "poll"', "grid.combine: unknown way to combine 'poll'. Did you mean 'pool'?"),
        ('[grid]\nm = "14..1"', "grid.m: '14..1' is not a rising range"),
        ("[grid]\nm = [1, 0]", "grid.m[1]: should be greater than or equal to 1, not 0"),
        ('[grid]\nsubsets = ["Cz"]', "grid.subsets:"),
        ("[grid]\nsubsets = [[]]", "grid.subsets[0]: the list is empty"),
        ("[electrodes]\nrepeats = true", "electrodes.repeats: should be a valid integer"),
        ("[electrodes]\nm = 2.5", "electrodes.m:"),
        ("objects = 7\n[grid]", "objects: should be a multiple of 2"),
        ("grid = 3", "grid: should be a section"),
        ("[grid]\nm =\xa0[1]", "no-break spaces"),
        ("", "nothing to run"),
        ("[grid]\nm = 1..14", "not valid TOML"),
        ('[grid]\n[cluster]\nqueue = "long"', 'kind = "slurm"'),
        ('[grid]\n[cluster]\nkind = "scheduler"', "needs an address"),
        ('[grid]\n[cluster]\nkind = "slurm"\nqueue = "a; rm x"', "cluster.queue:"),
        ('[grid]\n[cluster]\nkind = "slurm"\ndirectives = ["-N1\\necho"]', "cluster.directives[0]:"),
        ('[grid]\n[cluster]\nkind = "slurm"\nmemory = "8"', "cluster.memory:"),
    ],
)
def test_a_mistake_gets_the_file_the_key_and_the_reason(tmp_path, text, expected):
    (tmp_path / "study.toml").write_text(HEAD + text)
    with pytest.raises(UserError, match=r"study\.toml") as error:
        Study.load(tmp_path / "study.toml")
    assert expected in str(error.value)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_files_as_editors_save_them(tmp_path, encoding, newline):
    text = f'# Müller\n{HEAD}\nsessions = [10, "all"]\n[grid]\nm = "2..4"\nc = [3, 1]'
    (tmp_path / "s.toml").write_bytes(text.replace("\n", newline).encode(encoding))
    study = Study.load(tmp_path / "s.toml")
    assert (study.sessions, study.grid.m, study.grid.c) == (["10", "all"], [2, 3, 4], [1, 3])


def test_paths_are_relative_to_the_file(tmp_path, monkeypatch):
    (tmp_path / "studies").mkdir()
    (tmp_path / "studies/s.toml").write_text('data = "../eeg.zarr"\n[grid]')
    monkeypatch.chdir(tmp_path)
    study = Study.load("studies/s.toml")
    monkeypatch.chdir("/")
    assert study._locate(study.data) == tmp_path / "eeg.zarr"
    assert study._locate(study.results) == tmp_path / "studies/results.zarr"


@given(st.text(min_size=1), st.integers(1, 20), st.integers(0, 9))
def test_a_study_made_in_python_is_recorded_as_an_equal_file(name, top, decimals):
    methods = ["paper", {"name": f"x{name}", "decimals": decimals, "compressor": "zlib"}]
    study = Study(data="d", methods=methods, electrodes={}, grid={"m": f"1..{top}", "subsets": [[name]]})
    assert Study(**tomllib.loads(study._as_toml())).model_dump() == study.model_dump()


junk = st.recursive(
    st.one_of(st.integers(), st.booleans(), st.floats(), st.text(max_size=6)),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.sampled_from(["name", "encoding"]), inner),
    max_leaves=4,
)


@given(junk)
def test_any_value_under_any_key_is_taken_or_refused_in_words(value):
    sections = Study(data="d", electrodes={}, grid={}, classify={}).model_dump()
    cases = [{key: value} for key in sections]
    cases += [{name: {key: value}} for name, keys in sections.items() if isinstance(keys, dict) for key in keys]
    for keys in cases:
        try:
            Study(**{"data": "d", "grid": {}, **keys})
        except UserError as error:
            assert next(iter(keys)) in str(error)


def test_numpy_values_and_tuples_count_as_plain_ones():
    given = Study(data="x", seed=np.int64(1), grid={"m": np.arange(1, 3), "subsets": [np.array(["Cz"]), ("Pz",)]})
    plain = Study(data="x", seed=1, grid={"m": [1, 2], "subsets": [["Cz"], ["Pz"]]})
    assert given._as_toml() == plain._as_toml()


def test_a_path_in_the_home_of_no_user_is_a_missing_store(tmp_path, cli):
    (tmp_path / "study.toml").write_text('data = "~no-such-user/eeg.zarr"\n[grid]')
    finished = cli("plan", tmp_path / "study.toml")
    assert finished.returncode == 2
    assert "there is no such store" in finished.stderr
