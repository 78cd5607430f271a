"""The keys of a study file that belong to no one study, and the file's own place and text."""

import json
import os
import tomllib
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, PlainSerializer, PlainValidator, PrivateAttr

from ncdcluster.config.cluster import ClusterSection
from ncdcluster.config.method import Method
from ncdcluster.config.section import CountOrZero, Distinct, Names, OneOrList, Section, one_of
from ncdcluster.methods.catalogue import DEFAULT_METHOD
from ncdcluster.objects.permutations import SCHEMES
from ncdcluster.objects.trials import ALL_SESSIONS

PAPER_OBJECTS = 20
MAX_OBJECTS = 500


def _store_or_stores(given: Any) -> Path | list[Path]:
    paths = given if isinstance(given, list) else [given]
    if not paths or not all(isinstance(path, str | os.PathLike) for path in paths):
        raise ValueError(f'{given!r} is neither a path, a pattern like "eeg/*.zarr", nor a list of them')
    return list(map(Path, paths)) if isinstance(given, list) else Path(given)


def _as_text(data: Path | list[Path]) -> str | list[str]:
    return list(map(str, data)) if isinstance(data, list) else str(data)


class SharedSettings(Section):
    """The part of a ``Study`` that every kind of study, and the engine, can see."""

    data: Annotated[Path | list[Path], PlainValidator(_store_or_stores), PlainSerializer(_as_text, when_used="json")]
    results: Path = Path("results.zarr")
    seed: CountOrZero = 0
    objects: Annotated[int, Field(strict=True, ge=4, le=MAX_OBJECTS, multiple_of=2)] = PAPER_OBJECTS
    sessions: Names = [ALL_SESSIONS]
    methods: Annotated[list[Method], OneOrList, Distinct] = Field([DEFAULT_METHOD], validate_default=True)
    permutation_scheme: Annotated[str, one_of("permutation scheme", ("auto", *SCHEMES))] = "auto"
    cluster: ClusterSection = ClusterSection()

    _file: Path | None = PrivateAttr(None)
    _text: str | None = PrivateAttr(None)
    _folder: Path = PrivateAttr(default_factory=Path.cwd)

    def _locate(self, path: Path) -> Path:
        return (self._folder / os.path.expanduser(path)).resolve()

    def _as_toml(self) -> str:
        """The file's own text, or for a study made or changed in Python an equal one."""
        if self._text is not None and type(self)(**tomllib.loads(self._text)).model_dump() == self.model_dump():
            return self._text
        keys = self.model_dump(mode="json", exclude_unset=True, exclude_none=True)
        return "".join(f"{key} = {toml_value(value)}\n" for key, value in keys.items())


def results_path(study: SharedSettings) -> Path:
    return study._locate(study.results)


def toml_value(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {toml_value(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(toml_value, value)) + "]"
    # JSON's strings are TOML's, but for the one control character that JSON leaves bare.
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
