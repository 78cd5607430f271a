"""The classify study: each classifier on each session, fold by fold."""

import json

import numpy as np

from ncdcluster.classify.folds import MIN_TRAINING_TRIALS
from ncdcluster.errors import UserError
from ncdcluster.objects.trials import ALL_SESSIONS, CLASS_NAMES, Trials
from ncdcluster.objects.turtle import check_degree
from ncdcluster.studies.classify.schema import schema
from ncdcluster.studies.classify.section import ClassifySection
from ncdcluster.studies.kind import Design
from ncdcluster.studies.table import Cell, Job, Table


class ClassifyTable(Table):
    """A cell for each classifier and session, whose repeats are the folds."""

    name = "classify"
    cost_dims = ("classifier",)
    cell_dims = ("classifier", "session")
    repeat_dim = "fold"
    unit = "folds"

    def __init__(self, design: Design, section: ClassifySection) -> None:
        super().__init__()
        study, data, sessions = design.study, design.data, design.sessions[self.name]
        self.section, self.data, self.seed = section, data, study.seed
        self.electrodes = data.find_electrodes(section.names, "classify.names")
        self.class_names = list(data.attrs.get("class_names", CLASS_NAMES))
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

    def job(self, cell: Cell) -> Job:
        from ncdcluster.studies.classify.fold import FoldJob

        data = self.data.slice(cell["session"], self.electrodes)
        return FoldJob(cell["classifier"], data, tuple(self.electrodes), self.section, self.seed)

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
                self._check_classes(trials.only(session))
                self._check_folds(trials.only(session))
        except UserError as error:
            raise UserError(f"{where}: {error}") from None

    def _check_signal(self, used: np.ndarray) -> None:
        trials = self.data.trials
        for name in self.electrodes:
            if self.data.checksum(name) is None:
                raise UserError(f"electrode {name} cannot be read; ingest again, or leave it out of names.")
            (waveforms,) = self.data.slice(ALL_SESSIONS, [name]).read()
            flat = used[np.ptp(waveforms[used], axis=1) == 0]
            if flat.size:
                session, run = json.loads(trials.run[flat[0]])
                raise UserError(
                    f"electrode {name} is flat in {flat.size:,} of {used.size:,} trials, first in session "
                    f"{session}, run {run}, at {trials.onset[flat[0]]:g} s. Leave the electrode out of "
                    "names, or ingest again without that run."
                )

    def _smaller_class(self, target: np.ndarray) -> tuple[int, str]:
        """Its size and its name."""
        counts = np.bincount(target, minlength=2)
        return int(counts.min()), self.class_names[int(counts.argmin())]

    def _check_classes(self, trials: Trials) -> None:
        fewest, name = self._smaller_class(trials.target)
        if not fewest:
            raise UserError(f"there is only one class, with no {name} trial; leave this session out.")
        if fewest < self.repeats and self.section.split != "runs":
            fewer = f"set folds = {fewest} or less, or " if fewest > MIN_TRAINING_TRIALS else ""
            raise UserError(
                f"too few trials: {self.repeats} folds need {self.repeats} of each class, and {name} has "
                f"{fewest}; {fewer}add recordings."
            )

    def _check_folds(self, trials: Trials) -> None:
        from ncdcluster.studies.classify.fold import fold_members

        for fold in range(self.repeats):
            train, test = fold_members(trials, self.section, self.seed, fold)
            fewest, name = self._smaller_class(trials.target[test])
            if not fewest:
                raise UserError(f'the runs of fold {fold} have no {name} trial; use fewer folds, or split = "time".')
            fewest, name = self._smaller_class(trials.target[train])
            if fewest < MIN_TRAINING_TRIALS:
                raise UserError(
                    f"too few trials: training needs {MIN_TRAINING_TRIALS} of each class that overlap no "
                    f"test trial, and in fold {fold} {name} has {fewest}; add recordings, or change folds "
                    "or split."
                )
