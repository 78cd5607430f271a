"""The study file: what to compute, checked before any data is read."""

import json
import os
import re
import tomllib
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainValidator,
    PrivateAttr,
    TypeAdapter,
    ValidationError,
    model_validator,
)

from ncdcluster.errors import UserError
from ncdcluster.studies.classify_section import ClassifySection
from ncdcluster.studies.cluster_section import ClusterSection
from ncdcluster.studies.method_section import Method
from ncdcluster.studies.section import (
    Count,
    CountOrZero,
    Distinct,
    Name,
    Names,
    OneOrList,
    Section,
    describe_errors,
    distinct,
    one_of,
)
from ncdcluster.text_files import read_text

MAX_OBJECTS = 500
MAX_M_OR_C = 10_000
Repeats = Annotated[Count, Field(le=100_000)]
Permutations = Annotated[CountOrZero, Field(le=100_000)]


def _expand_range(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    bounds = re.fullmatch(r"\s*(\d+)\s*\.\.\s*(\d+)\s*", value)
    if not bounds or not 1 <= int(bounds[1]) <= int(bounds[2]) <= MAX_M_OR_C:
        raise ValueError(
            f'{value!r} is not a rising range between 1 and {MAX_M_OR_C}; write "1..14", or a list: [1, 2, 4]'
        )
    return list(range(int(bounds[1]), int(bounds[2]) + 1))


def _count_or_groups(value: Any) -> Any:
    if type(value) is int and value >= 1:
        return value
    if isinstance(value, list) and value and all(isinstance(group, list) for group in value):
        return TypeAdapter(list[Names]).validate_python(value)
    raise ValueError(f'{value!r} is neither a number of groups nor lists of names like [["Cz", "C1"], ["Oz"]]')


Sizes = Annotated[list[Count], OneOrList, BeforeValidator(_expand_range), Distinct, AfterValidator(sorted)]


class ElectrodesSection(Section):
    m: Count | None = None
    c: Count | None = None
    repeats: Repeats = 100
    permutations: Permutations = 0
    null_repeats: Repeats = 10
    names: Names | None = None


class GridSection(Section):
    m: Sizes = list(range(1, 15))
    c: Sizes = list(range(1, 15))
    repeats: Repeats = 100
    permutations: Permutations = 0
    null_repeats: Repeats = 10
    subset_size: Count | None = None
    subsets: Annotated[Any, PlainValidator(_count_or_groups)] = None
    combine: Annotated[str, one_of("way to combine", lambda: ("pool", "stack", "mean"))] = "pool"
    rank_session: Name | None = None

    @property
    def ranked(self) -> bool:
        """Whether the groups come from the electrode study's ranking."""
        return not isinstance(self.subsets, list)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.rank_session and not self.ranked:
            raise ValueError("rank_session has no effect when subsets lists the electrodes; remove one")
        return self


class Study(Section):
    """A study. Read one with ``Study.load(path)``, or give the file's keys, with sections as dicts.

    >>> Study(data="eeg.zarr", grid={"m": "1..3"}).grid.m
    [1, 2, 3]
    """

    data: Path
    results: Path = Path("results.zarr")
    seed: CountOrZero = 0
    objects: Annotated[int, Field(strict=True, ge=4, le=MAX_OBJECTS, multiple_of=2)] = 20
    sessions: Names = ["all"]
    methods: Annotated[list[Method], OneOrList, Distinct] = Field(["timelocked"], validate_default=True)
    electrodes: ElectrodesSection | None = None
    grid: GridSection | None = None
    classify: ClassifySection | None = None
    cluster: ClusterSection = ClusterSection()

    _file: Path | None = PrivateAttr(None)
    _text: str | None = PrivateAttr(None)
    _folder: Path = PrivateAttr(default_factory=Path.cwd)

    def __init__(self, /, **keys: Any) -> None:
        try:
            super().__init__(**_plain(keys))
        except ValidationError as error:
            raise UserError(describe_errors(error)) from None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not (self.electrodes or self.grid or self.classify):
            raise ValueError("there is nothing to run; add an [electrodes], [grid] or [classify] section")
        distinct(method.name for method in self.methods)
        return self

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read a study file. Paths in it are relative to the file."""
        file = Path(path)
        if not file.is_file():
            cause = "is a folder, not a study file" if file.is_dir() else "does not exist"
            raise UserError(f"{file} {cause}. Write one with: ncdcluster init eeg.zarr > study.toml")
        text = read_text(file).replace("\r\n", "\n").replace("\r", "\n")
        try:
            study = cls(**tomllib.loads(text))
        except tomllib.TOMLDecodeError as error:
            raise UserError(f"{file} is not valid TOML: {error}. {_syntax_hint(text)}") from None
        except UserError as error:
            raise UserError(f"{file}: {error}") from None
        study._file, study._text, study._folder = file.absolute(), text, file.absolute().parent
        return study

    def _locate(self, path: Path) -> Path:
        return (self._folder / os.path.expanduser(path)).resolve()

    def _as_toml(self) -> str:
        """The file's own text, or for a study made or changed in Python an equal one."""
        if self._text is not None and Study(**tomllib.loads(self._text)).model_dump() == self.model_dump():
            return self._text
        keys = self.model_dump(mode="json", exclude_unset=True, exclude_none=True)
        return "".join(f"{key} = {_toml_value(value)}\n" for key, value in keys.items())


def _plain(value: Any) -> Any:
    """NumPy's and pandas' numbers and arrays, and tuples, as the values that a file would give."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    return [_plain(item) for item in value] if isinstance(value, list | tuple) else value


def _syntax_hint(text: str) -> str:
    if "\xa0" in text:
        return "It holds no-break spaces, as text pasted from a page does; retype the spaces on that line."
    return (
        'Text needs straight quotes, as in m = "1..14", '
        "and a path with backslashes single ones, as in 'C:\\eeg.zarr'."
    )


def _toml_value(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_toml_value(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(_toml_value, value)) + "]"
    # JSON's strings are TOML's, but for the one control character that JSON leaves bare.
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
