"""The classify study, from its keys to its record: each classifier on each session, fold by fold."""

import json
import textwrap
from dataclasses import replace
from typing import Annotated, Any, Self

import numpy as np
import xarray as xr
from pydantic import Field, model_validator

from ncdcluster.classify.catalogue import (
    CLASSIFIERS,
    JOINT_PARTS,
    LDA_FEATURES,
    MAP_SIDE,
    RECOMMENDED,
    SIMILARITY_STEPS,
)
from ncdcluster.classify.folds import SPLITS, Folds
from ncdcluster.classify.lda_features import usable_features
from ncdcluster.config.section import Distinct, Names, OneOrList, Permutations, Section, one_of
from ncdcluster.config.shared import toml_value
from ncdcluster.errors import UserError
from ncdcluster.objects.encodings import PAPER_DEGREE, check_degree
from ncdcluster.objects.permutations import scheme_for
from ncdcluster.objects.trials import ALL_SESSIONS, Trials
from ncdcluster.studies.classify.findings import BLOCK_SCHEMES, classifications, confusion_of
from ncdcluster.studies.data import DataIndex
from ncdcluster.studies.kind import Design, StudyKind
from ncdcluster.studies.significance import NullTable, Statistic
from ncdcluster.studies.table import Cell, Job, ReadTable, Table, Variable
from ncdcluster.wording import listed, session_words

PAPER_FOLDS = 10
MANY_CLASSES = [name for name, kind in CLASSIFIERS.items() if not kind.two_classes]

Classifier = Annotated[str, one_of("classifier", CLASSIFIERS)]


class ClassifySection(Section):
    """Which classifiers to test, on which electrodes and folds."""

    classifiers: Annotated[list[Classifier], OneOrList, Distinct] = Field(list(CLASSIFIERS))
    folds: Annotated[int, Field(strict=True, ge=2, le=1000)] | None = None
    split: Annotated[str, one_of("split", SPLITS)] = "time"
    permutations: Permutations = 0
    names: Names | None = None
    degree: Annotated[int, Field(strict=True, ge=1, le=100)] = PAPER_DEGREE
    lda_features: Annotated[str, one_of("kind of feature", LDA_FEATURES)] = "auto"

    @property
    def fold_count(self) -> int:
        return 1 if self.split == "holdout" else self.folds or PAPER_FOLDS

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.split == "holdout" and self.folds:
            raise ValueError('folds has no effect with split = "holdout", which tests once; remove one')
        return self


PAIRS = ["targets", "nontargets", "mixed"]

_ACCURACIES = {
    "accuracy": "share of the test trials that were classified correctly",
    "balanced_accuracy": "mean of the classes' rates; chance is one over their number",
}
_RATES = _ACCURACIES | {
    "rate_target": "share of the targets that were classified correctly",
    "rate_nontarget": "share of the non-targets that were classified correctly",
}
_SCORES = {
    "auc": "area under the ROC curve, as the mean over all pairs of classes; chance is 0.5",
    "chance_accuracy": "accuracy of always answering the largest class",
    "training_trials": "trials that trained, without those that overlap a test trial",
}
_TESTED = {"test_targets": "targets that were tested", "test_nontargets": "non-targets that were tested"}
_CONFUSION = Variable(
    ("classifier", "session", "true", "predicted", "fold"),
    "test trials by their class and the one that they were given",
)
_BAND = {
    "band_tmin": "lowest similarity that votes",
    "band_tmax": "highest similarity that votes",
    **{f"band_{name}": f"by this electrode's vote: {what}" for name, what in _RATES.items()},
    "band_empty": "share of the test trials with no training trial in the band",
}
_MAP_ERRORS = {
    "som_quantisation_error": "mean distance from a training trial to its nearest node",
    "som_topographic_error": "share of the training trials whose two nearest nodes are not adjacent",
}
_MAP_NODES = {
    "som_u_matrix": "mean distance to the adjacent nodes",
    "som_hits": "training trials that the node won",
    "som_target_share": "targets' share of the node, classes weighed equally; 0.5 or more labels it target",
}


def _over(descriptions: dict[str, str], *dims: str) -> dict[str, Variable]:
    """A variable of one classifier alone starts with its name."""
    owners = {name: () if "classifier" in dims else (("classifier", name.split("_")[0]),) for name in descriptions}
    return {name: Variable((*dims, "fold"), what, filled_by=owners[name]) for name, what in descriptions.items()}


def schema(
    classifiers: list[str], electrodes: list[str], classes: list[str]
) -> tuple[dict[str, Variable], dict[str, list[Any]]]:
    """The variables that these classifiers fill, and the coordinates beyond classifier, session and fold."""
    coords: dict[str, list[Any]] = {"electrode": electrodes, "true": classes, "predicted": classes}
    if len(classes) == 2:
        variables = _over(_RATES | _SCORES | _TESTED, "classifier", "session")
    else:
        variables = _over(_ACCURACIES | _SCORES, "classifier", "session") | {"confusion": _CONFUSION}
    if "band" in classifiers:
        pairs = {"band_pairs": "pairs of a test and a training trial, in bins from `similarity` up"}
        variables |= _over(_BAND, "session", "electrode")
        variables |= _over(pairs, "session", "electrode", "pair", "similarity")
        coords |= {"pair": PAIRS, "similarity": [step / SIMILARITY_STEPS for step in range(SIMILARITY_STEPS)]}
    if "som" in classifiers:
        variables |= _over(_MAP_ERRORS, "session") | _over(_MAP_NODES, "session", "node_row", "node_column")
        coords |= {"node_row": list(range(MAP_SIDE)), "node_column": list(range(MAP_SIDE))}
    if "lda" in classifiers:
        variables |= _over({"lda_on_power": "1 where LDA used band power, 0 where the waveform"}, "session")
    if "jointcode" in classifiers:
        what = "share of the classes' separation that comes from {}, within the training trials"
        variables |= _over(
            {f"jointcode_{key}_share": what.format(words) for key, words in JOINT_PARTS.items()}, "session"
        )
    return variables, coords


def _classifiers_for(design: Design, section: ClassifySection) -> list[str]:
    """Those that take only two classes are left out of the default list, and refused where they are asked for."""
    names, classes = section.classifiers, design.data.class_names
    if len(classes) == 2 or not (paired := [name for name in names if CLASSIFIERS[name].two_classes]):
        return names
    lack = f"{listed(paired)} can tell only two classes apart, and there are {len(classes)}: {listed(classes)}"
    if "classifiers" in section.model_fields_set:
        raise UserError(
            f"classify.classifiers: {lack}. Use {' or '.join(MANY_CLASSES)}, or choose two with "
            f"classes = {toml_value(classes[:2])}, above the first [section]."
        )
    design.notes.append(f"classify: {lack}. They are left out; set classes to compare two.")
    return [name for name in names if name not in paired]


def _classes_in_blocks(trials: Trials) -> list[str]:
    """Those that come in blocks when they are set against all the others, which may be mixed among themselves."""
    names = trials.class_names
    alone = (replace(trials, label=(trials.label == at).astype(int), class_names=names[:2]) for at in range(len(names)))
    return [name for name, one in zip(names, alone, strict=True) if len(names) > 2 and scheme_for(one) in BLOCK_SCHEMES]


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
    unit = "fold"

    def __init__(self, design: Design, section: ClassifySection) -> None:
        super().__init__()
        study, data, sessions = design.study, design.data, design.sessions[self.name]
        self.section, self.data = section, data
        self.folds = Folds.continuing(design.earlier_settings, self.name, section.split, section.fold_count, study.seed)
        self.electrodes = data.find_electrodes(section.names, "classify.names")
        classifiers = _classifiers_for(design, section)
        self.measured, extra_coords = schema(classifiers, self.electrodes, data.class_names)
        self.coords = {"classifier": classifiers, "session": sessions, **extra_coords}
        self.coords["fold"] = list(range(section.fold_count))
        self.attrs = self.folds.attrs
        used = {key for name in classifiers for key in CLASSIFIERS[name].parameters.values()}
        self.parameters = section.model_dump(include=used)
        self.attrs |= self.parameters
        self.settings = {"seed": study.seed, "classify.names": sorted(self.electrodes)}
        self.settings |= {f"classify.{key}": value for key, value in self.attrs.items()}
        self.attrs["class_names"] = data.class_names
        if "confusion" in self.measured:
            self.settings["classify.classes"] = data.class_names
        else:
            # It follows from the rates, so folds that were stored without it need not be computed again.
            self.derived["confusion"] = _CONFUSION
        self._check(sessions)
        self.null = (
            NullTable(design, self, MEAN_AUC, section.permutations, self.repeats) if section.permutations else None
        )
        self._caution_of_drift(design, sessions)

    def _caution_of_drift(self, design: Design, sessions: list[str]) -> None:
        """The attribute ``confounded`` has every such session of the data, since the store may hold any of them."""
        trials, in_blocks = self.data.trials, scheme_for(self.data.trials) in BLOCK_SCHEMES
        apart = [] if in_blocks else _classes_in_blocks(trials)
        every = (ALL_SESSIONS, *self.data.sessions)
        confounded = [name for name in every if in_blocks or apart or self.folds.confounded(trials.only(name))]
        self.attrs["confounded"] = json.dumps(confounded)
        for session in sessions:
            if caution := self.folds.caution(trials.only(session)):
                design.caution(f"classify, {session_words(session)}: {caution}")
        if apart:
            design.caution(
                f"classify: the trials of {listed(apart)} come in blocks, so drift can tell them from the others, with "
                "permutations or without. Set classes to the others to compare those alone."
            )
        if in_blocks and not self.null:
            design.caution(
                "classify: the classes come in blocks, so drift can pass for a difference between them, and the range "
                "of guessing does not hold. Set permutations in [classify] for a valid test."
            )

    def job(self, cell: Cell) -> Job:
        from ncdcluster.studies.classify.compute import FoldJob

        data = self.data.slice(cell["session"], self.electrodes)
        return FoldJob(cell["classifier"], data, tuple(self.electrodes), self.parameters, self.folds)

    def derive(self, read: ReadTable) -> xr.Dataset:
        derived = self.null.test(read) if self.null else xr.Dataset()
        if "confusion" in self.derived:
            derived["confusion"] = confusion_of(read(self.name), self.data.class_names)
        return derived

    def _check(self, sessions: list[str]) -> None:
        """Find now what would otherwise fail in the folds."""
        trials, where = self.data.trials, "classify"
        try:
            if "degree" in self.attrs:
                check_degree(self.section.degree, trials.time.size)
            if "lda_features" in self.attrs:
                usable_features(self.section.lda_features, trials.time.size, trials.sfreq)
            self._check_signal(np.unique(np.concatenate([trials.in_session(name) for name in sessions])))
            for session in sessions:
                where = f"classify, session {session!r}"
                self.folds.check(trials.only(session), self.data.class_names)
        except UserError as error:
            raise UserError(f"{where}: {error}") from None

    def _check_signal(self, used: np.ndarray) -> None:
        trials = self.data.trials
        self.data.check_readable(self.electrodes, "names")
        if not (upset := [name for name in self.coords["classifier"] if not CLASSIFIERS[name].allows_flat]):
            return
        for name in self.electrodes:
            (waveforms,) = self.data.slice(ALL_SESSIONS, [name]).read()
            flat = used[np.ptp(waveforms[used], axis=1) == 0]
            if flat.size:
                session, run = json.loads(trials.run[flat[0]])
                raise UserError(
                    f"electrode {name} is flat in {flat.size:,} of {used.size:,} trials, first in session "
                    f"{session}, run {run}, at {trials.onset[flat[0]]:g} s. Leave the electrode out of "
                    f"names, or {listed(upset)} out of classifiers, or ingest again without that run."
                )


# A first look should be quick, so init asks for less than the section's defaults.
FIRST_FOLDS = 5


def _template(data: DataIndex, cohort: list[DataIndex]) -> str:
    """Switched on for rhythms and for more than two classes, where the data allows it."""
    choices = [Folds("time", count, 0) for count in range(FIRST_FOLDS, 1, -1)]
    folds = next((one for one in choices if not one.confounded(data.trials)), choices[0])
    is_on = data.rhythm_trials or len(data.class_names) > 2
    try:
        folds.check(data.trials, data.class_names)
    except UserError:
        is_on = False
    keys = f'[classify]\nclassifiers = ["{RECOMMENDED}"]  # "lda" is the baseline\nfolds = {folds.count}\n'
    return "# How well single trials can be classified.\n" + textwrap.indent(keys, "" if is_on else "# ")


def _add_stage(design: Design, section: ClassifySection) -> None:
    table = ClassifyTable(design, section)
    design.stages.append([table, table.null] if table.null else [table])


CLASSIFY = StudyKind(
    add_stages=_add_stage,
    findings=classifications,
    two_classes=False,
    report="ncdcluster.report.sections.classify:classify_section",
    template=_template,
)
