"""The keys of a study file that belong to no one study, and the file's own place and text."""

import json
import os
import tomllib
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, PrivateAttr

from ncdcluster.config.cluster import ClusterSection
from ncdcluster.config.method import Method
from ncdcluster.config.section import CountOrZero, Distinct, Names, OneOrList, Section, one_of
from ncdcluster.errors import UserError
from ncdcluster.methods.catalogue import DEFAULT_METHOD
from ncdcluster.objects.permutations import SCHEMES
from ncdcluster.objects.trials import ALL_SESSIONS

PAPER_OBJECTS = 20
MAX_OBJECTS = 500


class SharedSettings(Section):
    """The part of a ``Study`` that every kind of study, and the engine, can see."""

    data: Path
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
    results, data = study._locate(study.results), study._locate(study.data)
    if results.is_relative_to(data) or data.is_relative_to(results):
        raise UserError(f"results ({results}) and data ({data}) overlap; give results a folder of its own")
    return results


def toml_value(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {toml_value(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(toml_value, value)) + "]"
    # JSON's strings are TOML's, but for the one control character that JSON leaves bare.
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
