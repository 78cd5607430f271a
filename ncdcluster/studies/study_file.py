"""The study file: what to compute, checked before any data is read."""

import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Self

from pydantic import (
    ValidationError,
    model_validator,
)

from ncdcluster.config.section import (
    describe_errors,
    distinct,
)
from ncdcluster.config.shared import SharedSettings
from ncdcluster.errors import UserError
from ncdcluster.io.paths import PathLike
from ncdcluster.io.text import read_text
from ncdcluster.studies.classify.study import CLASSIFY, ClassifySection
from ncdcluster.studies.electrodes.study import ELECTRODES, ElectrodesSection
from ncdcluster.studies.grid.study import GRID, GridSection
from ncdcluster.studies.kind import StudyKind
from ncdcluster.studies.montage.study import MONTAGE, MontageSection
from ncdcluster.studies.response.study import RESPONSE, ResponseSection
from ncdcluster.studies.speller.study import SPELLER, SpellerSection


class Study(SharedSettings):
    """What to compute from a segment store. ``run`` computes it.

    Read one with ``Study.load(path)``, or give the study file's keys, with its sections as dicts. At least one of
    the sections that name a study is needed.

    Parameters
    ----------
    data
        The segment store that ``ingest`` made. A pattern such as ``"eeg/*.zarr"``, or a list, gives a cohort with
        one store for each subject.
    results
        The result store to write; default ``"results.zarr"``.
    classes
        The conditions to compare; by default all that the store holds. Of two, the second is the target. A tag
        such as ``"left"`` joins ``"visual/left"`` and ``"auditory/left"``.
    tmin, tmax
        The part of the segments to study, in seconds from the event; by default all of it.
    seed
        With the data and the other keys, it fixes every number; default 0.
    objects
        The objects in each tree, half from each class; default 20.
    sessions
        The sessions to study, each by itself. The default, ``["all"]``, is all of them together.
    methods
        Names of built-in methods, or dicts that define your own; default ``["timelocked"]``.
    permutation_scheme
        How labels are permuted for p-values: ``"trials"``, ``"stretches"``, ``"sequences"``, ``"blocks"``,
        ``"block_stretches"`` or ``"runs"``. The default, ``"auto"``, takes the one that suits the recording's design.
    response
        The study of whether the conditions differ, when and where, and how many trials it takes to tell.
    montage
        The study that chooses the electrodes to mount.
    electrodes
        The electrode study, which scores each electrode alone, and so maps where the response is strong.
    grid
        The grid, which scores subsets of electrodes at each M and C.
    classify
        The study that classifies single trials.
    speller
        The study of how many characters a speller gets right, and how fast.
    cluster
        Where the study runs; by default on this machine. It changes no result.

    Raises
    ------
    UserError
        For an unknown key or a wrong value.

    Examples
    --------
    >>> Study(data="eeg.zarr", grid={"m": "1..3"}).grid.m
    [1, 2, 3]
    """

    # The table of study kinds, in the order in which they run and are reported.
    response: Annotated[ResponseSection | None, RESPONSE] = None
    montage: Annotated[MontageSection | None, MONTAGE] = None
    electrodes: Annotated[ElectrodesSection | None, ELECTRODES] = None
    grid: Annotated[GridSection | None, GRID] = None
    classify: Annotated[ClassifySection | None, CLASSIFY] = None
    speller: Annotated[SpellerSection | None, SPELLER] = None

    if TYPE_CHECKING:

        def __init__(self, *, data: PathLike | Sequence[PathLike], **keys: Any) -> None: ...

    else:

        def __init__(self, /, **keys: Any) -> None:
            try:
                super().__init__(**_plain(keys))
            except ValidationError as error:
                raise UserError(describe_errors(error)) from None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not any(getattr(self, name) for name in STUDY_KINDS):
            raise ValueError(f"there is nothing to run; add one of the sections [{'], ['.join(STUDY_KINDS)}]")
        distinct(method.name for method in self.methods)
        return self

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a study file.

        Parameters
        ----------
        path
            The TOML file. Paths in it are relative to its folder.

        Returns
        -------
        Study
            The checked study.

        Examples
        --------
        >>> Study.load("study.toml").data.name
        'eeg.zarr'
        """
        file = Path(path)
        if not file.is_file():
            cause = "is a folder, not a study file" if file.is_dir() else "does not exist"
            raise UserError(f"{file} {cause}. Write one with: ncdcluster init eeg.zarr > study.toml")
        text = read_text(file)
        try:
            study = cls(**tomllib.loads(text))
        except tomllib.TOMLDecodeError as error:
            raise UserError(f"{file} is not valid TOML: {error}. {_syntax_hint(text)}") from None
        except UserError as error:
            raise UserError(f"{file}: {error}") from None
        study._file, study._text, study._folder = file.absolute(), text, file.absolute().parent
        return study


STUDY_KINDS = {
    name: kind for name, field in Study.model_fields.items() for kind in field.metadata if isinstance(kind, StudyKind)
}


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
