"""The classify study: each classifier on each session, fold by fold."""

import json

import numpy as np
import xarray as xr

from ncdcluster.errors import UserError
from ncdcluster.objects.permutations import scheme_for
from ncdcluster.objects.trials import ALL_SESSIONS
from ncdcluster.objects.turtle import check_degree
from ncdcluster.studies.classify.schema import schema
from ncdcluster.studies.classify.section import ClassifySection
from ncdcluster.studies.folds import Folds
from ncdcluster.studies.kind import Design
from ncdcluster.studies.significance import NullTable, Statistic
from ncdcluster.studies.table import Cell, Job, ReadTable, Table


def _mean_of_folds(values: np.ndarray, axis: int) -> np.ndarray:
    """A permutation can leave a fold without a class, and so without a score."""
    with np.errstate(invalid="ignore"):
        return np.nansum(values, axis) / np.isfinite(values).sum(axis)


MEAN_AUC = Statistic("auc", _mean_of_folds, "mean AUC over the folds", ("session",), "session")


class ClassifyTable(Table):
    """A cell for each classifier and session, whose repeats are the folds."""

    name = "classify"
    cost_dims = ("classifier",)
    subject_settings = ("classify.names",)
    cell_dims = ("classifier", "session")
    repeat_dim = "fold"
    unit = "folds"

    def __init__(self, design: Design, section: ClassifySection) -> None:
        super().__init__()
        study, data, sessions = design.study, design.data, design.sessions[self.name]
        self.section, self.data = section, data
        self.folds = Folds(section.split, section.fold_count, study.seed)
        self.electrodes = data.find_electrodes(section.names, "classify.names")
        self.class_names = data.class_names
        self.measured, extra_coords = schema(section.classifiers, self.electrodes)
        self.coords = {"classifier": section.classifiers, "session": sessions, **extra_coords}
        self.coords["fold"] = list(range(section.fold_count))
        self.attrs = {"split": section.split, "folds": section.fold_count}
        if {"band", "som"} & set(section.classifiers):
            self.attrs["degree"] = section.degree
        if "lda" in section.classifiers:
            self.attrs["lda_features"] = section.lda_features
        self.settings = {"seed": study.seed, "classify.names": sorted(self.electrodes)}
        self.settings |= {f"classify.{key}": value for key, value in self.attrs.items()}
        self.attrs["class_names"] = self.class_names
        self._check(sessions)
        self.null = (
            NullTable(design, self, MEAN_AUC, section.permutations, self.repeats) if section.permutations else None
        )
        if not self.null and scheme_for(data.trials) in ("blocks", "runs"):
            design.caution(
                "classify: the classes come in blocks, so drift can pass for a difference between them, and the range "
                "of guessing does not hold. Set permutations in [classify] for a valid test."
            )

    def job(self, cell: Cell) -> Job:
        from ncdcluster.studies.classify.fold import FoldJob

        data = self.data.slice(cell["session"], self.electrodes)
        return FoldJob(cell["classifier"], data, tuple(self.electrodes), self.section, self.folds)

    def derive(self, read: ReadTable) -> xr.Dataset:
        return self.null.test(read) if self.null else xr.Dataset()

    def _check(self, sessions: list[str]) -> None:
        """Find now what would otherwise fail in the folds."""
        from ncdcluster.classify.lda import usable_features

        trials, where = self.data.trials, "classify"
        try:
            if "degree" in self.attrs:
                check_degree(self.section.degree, trials.time.size)
            if "lda_features" in self.attrs:
                usable_features(self.section.lda_features, trials.time.size, trials.sfreq)
            self._check_signal(np.unique(np.concatenate([trials.in_session(name) for name in sessions])))
            for session in sessions:
                where = f"classify, session {session!r}"
                self.folds.check(trials.only(session), self.class_names)
        except UserError as error:
            raise UserError(f"{where}: {error}") from None

    def _check_signal(self, used: np.ndarray) -> None:
        trials = self.data.trials
        self.data.check_readable(self.electrodes, "names")
        for name in self.electrodes:
            (waveforms,) = self.data.slice(ALL_SESSIONS, [name]).read()
            flat = used[np.ptp(waveforms[used], axis=1) == 0]
            if flat.size:
                session, run = json.loads(trials.run[flat[0]])
                raise UserError(
                    f"electrode {name} is flat in {flat.size:,} of {used.size:,} trials, first in session "
                    f"{session}, run {run}, at {trials.onset[flat[0]]:g} s. Leave the electrode out of "
                    "names, or ingest again without that run."
                )
