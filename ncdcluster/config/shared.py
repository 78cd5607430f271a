"""The keys of a study file that belong to no one study, and the file's own place and text."""

import json
import os
import tomllib
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, PlainSerializer, PlainValidator, PrivateAttr, model_validator

from ncdcluster.compression.compressors import COMPRESSORS
from ncdcluster.config.cluster import ClusterSection
from ncdcluster.config.section import CountOrZero, Distinct, Name, Names, OneOrList, Section, one_of
from ncdcluster.errors import unknown_choice
from ncdcluster.methods.catalogue import (
    BUILT_IN_METHODS,
    DEFAULT_DISTANCE,
    DEFAULT_METHOD,
    METHOD_KINDS,
    RESERVED_NAMES,
)
from ncdcluster.methods.encoded import ENCODINGS
from ncdcluster.methods.kind import MethodKind
from ncdcluster.objects.permutations import SCHEMES
from ncdcluster.objects.trials import ALL_SESSIONS


class Method(Section):
    """A built-in method's name, or the settings of the user's own."""

    name: Name
    distance: Annotated[str, one_of("distance", METHOD_KINDS)] = DEFAULT_DISTANCE
    encoding: Annotated[str, one_of("encoding", ENCODINGS)] | None = None
    compressor: Annotated[str, one_of("compressor", COMPRESSORS)] | None = None
    decimals: Annotated[int, Field(strict=True, ge=0, le=9)] | None = None
    levels: Annotated[int, Field(strict=True, ge=2, le=64)] | None = None
    degree: Annotated[int, Field(strict=True, ge=1, le=100)] | None = None
    order: Annotated[int, Field(strict=True, ge=1, le=12)] | None = None

    @model_validator(mode="before")
    @classmethod
    def _spell_out(cls, given: Any) -> Any:
        """Defaults are filled in here, so that a store records them and a later release cannot move them."""
        if isinstance(given, dict) and set(given) == {"name"}:
            given = given["name"]
        if isinstance(given, str):
            if given.lower() not in BUILT_IN_METHODS:
                raise unknown_choice("method", given, BUILT_IN_METHODS)
            return {"name": given.lower(), **BUILT_IN_METHODS[given.lower()]}
        if isinstance(given, dict) and (kind := METHOD_KINDS.get(str(given.get("distance", DEFAULT_DISTANCE)).lower())):
            return {key: value for key, value in kind.defaults(given).items() if value is not None} | given
        return given

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        usable = {"distance", *self.kind.defaults(self.settings())}
        if "compressor" in usable and not self.compressor:
            raise ValueError(f"method {self.name!r} needs a compressor: {', '.join(COMPRESSORS)}")
        if unused := sorted(set(self.settings()) - usable):
            raise ValueError(f"{unused[0]} has no effect with this encoding and distance; remove it")
        if self.name.lower() in RESERVED_NAMES and self.settings() != BUILT_IN_METHODS[self.name.lower()]:
            raise ValueError(f"{self.name!r} is a built-in method; give yours another name")
        return self

    @property
    def kind(self) -> MethodKind:
        return METHOD_KINDS[self.distance]

    def settings(self) -> dict[str, Any]:
        return self.model_dump(exclude={"name"}, exclude_none=True)


PAPER_OBJECTS = 20
MAX_OBJECTS = 500
Seconds = Annotated[float, Field(strict=True, allow_inf_nan=False)]


def _store_or_stores(given: Any) -> Path | list[Path]:
    paths = given if isinstance(given, list) else [given]
    if not paths or not all(isinstance(path, str | os.PathLike) for path in paths):
        raise ValueError(f'{given!r} is neither a path, a pattern like "eeg/*.zarr", nor a list of them')
    return list(map(Path, paths)) if isinstance(given, list) else Path(given)


def _as_text(data: Path | list[Path]) -> str | list[str]:
    return list(map(str, data)) if isinstance(data, list) else str(data)


def _two_or_more(classes: list[str]) -> list[str]:
    if len(classes) < 2:
        raise ValueError("name two conditions or more, or leave the key out to compare all of them")
    return classes


class SharedSettings(Section):
    """The part of a ``Study`` that every kind of study, and the engine, can see."""

    data: Annotated[Path | list[Path], PlainValidator(_store_or_stores), PlainSerializer(_as_text, when_used="json")]
    results: Path = Path("results.zarr")
    classes: Annotated[Names, AfterValidator(_two_or_more)] | None = None
    tmin: Seconds | None = None
    tmax: Seconds | None = None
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
