"""The speller study, from its keys to its record: whole characters are held out fold by fold."""

import hashlib
import textwrap
from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated, Self

import numpy as np
import xarray as xr
from pydantic import Field, model_validator

from ncdcluster.classify.catalogue import RECOMMENDED, SPELLERS
from ncdcluster.classify.speller import UNDECIDED
from ncdcluster.config.section import Count, Distinct, Names, OneOrList, Section, one_of
from ncdcluster.eeg.speller import UNKNOWN_SYMBOL, Character, Timing, stored_characters, stored_timing
from ncdcluster.errors import UserError
from ncdcluster.objects.trials import ALL_SESSIONS
from ncdcluster.studies.data import DataIndex
from ncdcluster.studies.kind import Design, StudyKind
from ncdcluster.studies.montage.study import for_subject
from ncdcluster.studies.speller.findings import spelling_accuracies
from ncdcluster.studies.table import DONE, Cell, Job, ReadTable, Table, Variable
from ncdcluster.wording import counted, session_words

USUAL_MONTAGE_SIZE = 8


class SpellerSection(Section):
    """Which classifiers spell, on which electrodes, and at what confidence they stop."""

    classifiers: Annotated[list[Annotated[str, one_of("classifier", SPELLERS)]], OneOrList, Distinct] = SPELLERS
    electrodes: Names | None = None
    montage_size: Count | None = None
    folds: Annotated[int, Field(strict=True, ge=2, le=1000)] = 5
    confidence: Annotated[float, Field(strict=True, gt=0, lt=1)] = 0.95

    def _is_word(self, word: str) -> bool:
        return [name.lower() for name in self.electrodes or []] == [word]

    @property
    def uses_montage(self) -> bool:
        return self._is_word("montage")

    @property
    def names(self) -> list[str] | None:
        """The electrodes that are named one by one."""
        return None if self.uses_montage or self._is_word("all") else self.electrodes

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.montage_size and not self.uses_montage:
            raise ValueError('montage_size has no effect without electrodes = "montage"; add that, or remove it')
        return self


# Each third of them is held out in turn to measure the confidence, and must leave enough to train on.
FEWEST_TRAINING_TARGETS = 15
CELL = ("classifier", "session")
PLACE = "as its place in the matrix, from 0 in reading order"
MEASURED = {
    "meant": (("character",), f"the symbol meant, {PLACE}"),
    "spelt": (("character", "repetitions"), f"the likeliest symbol, {PLACE}; -1 where no one symbol is"),
    "confidence": (("character", "repetitions"), "the probability of the likeliest symbol"),
    "electrode_used": (("electrode",), "1 for the electrodes that the fold used"),
    "separation": ((), "the distance between the classes' scores in standard deviations, within the training trials"),
    "symbols": ((), "symbols in the matrix"),
    "repetition_seconds": ((), "seconds that one repetition of all the flashes takes"),
    "pause_seconds": ((), "seconds that a character takes besides its flashes"),
}
JUDGED = {
    "accuracy": "share of held-out characters that are right",
    "accuracy_low": "lower end of the accuracy's exact 95% interval",
    "accuracy_high": "upper end of the accuracy's exact 95% interval",
    "bits_per_minute": "Wolpaw's information transfer rate, pauses included",
    "characters": "characters that were tested",
}
STOPPING = JUDGED | {
    "repetitions": "mean repetitions a character",
    "confident": "characters that reached the confidence",
    "confident_wrong": "characters that reached the confidence and are wrong",
}
TEXTS = {
    "text_meant": "the symbols meant",
    "text_spelt": "the symbols spelt after all repetitions",
    "text_stopped": "the symbols spelt under early stopping",
}


class SessionCharacters:
    """A session's characters that can be tested, with their segments counted within the session, and their folds."""

    def __init__(self, data: DataIndex, stored: list[Character], session: str, folds: int) -> None:
        own = [one for one in stored if session in (ALL_SESSIONS, one.session)]
        places, self._target = data.trials.in_session(session), data.trials.only(session).target
        self.tested = tuple(
            replace(one, segments=np.searchsorted(places, one.segments))
            for one in own
            if one.meant is not None and one.repetitions
        )
        self.untested = len(own) - len(self.tested)
        self.folds = tuple(tuple(part.tolist()) for part in np.array_split(np.arange(len(self.tested)), folds))

    @property
    def obstacle(self) -> str:
        """Why the study cannot run on these characters; empty when it can."""
        if self.untested > len(self.tested):
            return (
                f"the targets of {counted(self.untested, 'character')} do not point to one symbol; check --target, "
                "--matrix, --matrix-codes and --sequences, and ingest again."
            )
        if len(self.tested) < 2:
            return f"it has {counted(len(self.tested), 'character')}, and testing on held-out ones needs 2 or more."
        if len({(len(one.matrix.symbols), one.matrix.code_count) for one in self.tested}) > 1:
            return "its runs have matrices of different sizes; ingest them as sessions, and name those in sessions."
        tested = (sum(self._target[self.tested[at].segments].sum() for at in fold) for fold in self.folds)
        if (fewest := self._target.sum() - max(tested)) < FEWEST_TRAINING_TARGETS:
            return f"a fold would train on {fewest} targets, and needs {FEWEST_TRAINING_TARGETS}; add recordings."
        return ""


def speller_characters(data: DataIndex) -> list[Character]:
    """The store's characters. A ``UserError`` says why it has none."""
    if characters := stored_characters(data.store):
        return characters
    if "recipe" not in data.attrs:
        raise UserError(
            f"{data.path.name} was made before stores kept a speller's characters. If it is a speller's, ingest its "
            "recordings again, with --overwrite."
        )
    raise UserError(f"{data.path.name} holds no speller. If its recordings are a speller's, ingest them with --matrix.")


class SpellerTable(Table):
    """A cell for each classifier and session, whose repeats are the folds."""

    name = "speller"
    cell_dims = CELL
    repeat_dim, unit = "fold", "fold"
    cost_dims = ("classifier",)
    subject_settings = ("speller.electrodes", "speller.montage_size", "speller.characters")

    def __init__(self, design: Design, section: SpellerSection) -> None:
        super().__init__()
        self.data, self.section = design.data, section
        stored, names = speller_characters(self.data), design.sessions[self.name]
        self.sessions = {name: SessionCharacters(self.data, stored, name, section.folds) for name in names}
        usable = {name: one for name, one in self.sessions.items() if not one.obstacle}
        if not usable:
            raise UserError(f"speller, {session_words(names[0])}: {self.sessions[names[0]].obstacle}")
        store = self.data.store
        self.timings = {
            name: stored_timing(store, {each.session for each in one.tested}) for name, one in usable.items()
        }
        for name, one in usable.items():
            _caution(design, session_words(name), one.untested, self.timings[name])
        self._find_electrodes(design)
        # Sized by the whole store, so that a session that is added later changes no array's shape.
        self.shape = len(stored), max(one.repetitions for one in stored)
        self.coords = {"classifier": section.classifiers, "session": names, "fold": list(range(section.folds))}
        self.coords |= {"character": list(range(self.shape[0])), "repetitions": list(range(1, self.shape[1] + 1))}
        self.coords["electrode"] = self.electrodes
        self.measured = {name: Variable((*CELL, *dims, "fold"), what) for name, (dims, what) in MEASURED.items()}
        self.derived = {name: Variable((*CELL, "repetitions"), what) for name, what in JUDGED.items()}
        self.derived |= {
            f"stopping_{name}": Variable(CELL, f"{what}, under early stopping") for name, what in STOPPING.items()
        }
        self.derived |= {name: Variable((*CELL, "character"), what, "str") for name, what in TEXTS.items()}
        self.attrs = {"folds": section.folds, "confidence": section.confidence, "montage": int(section.uses_montage)}
        self.settings = {
            "speller.folds": section.folds,
            "speller.electrodes": self.electrodes,
            "speller.montage_size": self.montage_size,
            "speller.keep": self.keep,
            "speller.characters": _checksum(stored),
        }

    def _find_electrodes(self, design: Design) -> None:
        """A montage is chosen from the candidates of [montage], if the study has that section."""
        section, data = self.section, self.data
        electrodes, self.keep = data.find_electrodes(section.names, "speller.electrodes"), []
        if section.uses_montage and (montage := design.sections.get("montage")):
            self.keep = sorted(data.find_electrodes(montage.keep, "montage.keep"))
            electrodes = data.find_electrodes(for_subject(montage, design).candidates, "montage.candidates")
        self.electrodes = sorted({*electrodes, *self.keep})
        data.check_readable(self.electrodes, "speller.electrodes")
        fewest, most = max(1, len(self.keep)), len(self.electrodes)
        size = section.montage_size or min(max(USUAL_MONTAGE_SIZE, fewest), most)
        if not fewest <= size <= most:
            raise UserError(f"speller.montage_size: these electrodes allow a size from {fewest} to {most}, not {size}.")
        self.montage_size = size if section.uses_montage and size < most else None

    def shortage(self, cell: Cell) -> str:
        return self.sessions[cell["session"]].obstacle

    def shortage_lines(self) -> Iterator[str]:
        return (f"{session_words(name)}: {one.obstacle}" for name, one in self.sessions.items() if one.obstacle)

    def job(self, cell: Cell) -> Job:
        from ncdcluster.studies.speller.compute import SpellingJob, Trainer

        session, timing = self.sessions[cell["session"]], self.timings[cell["session"]]
        data, matrix = self.data.slice(cell["session"], self.electrodes), session.tested[0].matrix
        constants = {
            "symbols": len(matrix.symbols),
            "repetition_seconds": timing.interval * matrix.code_count,
            "pause_seconds": timing.pause,
        }
        trainer = Trainer(data, cell["classifier"], self.montage_size, tuple(self.keep))
        return SpellingJob(trainer, session.tested, session.folds, self.shape, constants)

    def derive(self, read: ReadTable) -> xr.Dataset:
        from ncdcluster.studies.speller.compute import accuracy_curves

        group, derived = read(self.name).sel(self.coords).load(), {}
        for name, variable in self.derived.items():
            blank = np.array("", dtype=object) if name in TEXTS else np.nan
            derived[name] = variable.dims, np.full([len(self.coords[dim]) for dim in variable.dims], blank)
        for cell in self.cells():
            if not ((folds := group.sel(cell))["status"] == DONE).all():
                continue
            # Each character is in one fold, and is NaN in the others.
            guesses = {name: folds[name].reduce(np.fmax.reduce, "fold").values for name in MEASURED}
            place = tuple(self.coords[dim].index(cell[dim]) for dim in CELL)
            for name, values in accuracy_curves(guesses, self.section.confidence).items():
                derived[name][1][place] = self._symbols(cell["session"], values) if name in TEXTS else values
        return xr.Dataset(derived)

    def _symbols(self, session: str, places: np.ndarray) -> list[str]:
        pairs = zip(self.sessions[session].tested, places, strict=False)
        symbols = [UNKNOWN_SYMBOL if at == UNDECIDED else one.matrix.symbols[int(at)] for one, at in pairs]
        return symbols + [""] * (len(places) - len(symbols))


def _caution(design: Design, where: str, untested: int, timing: Timing) -> None:
    if untested:
        design.caution(
            f"speller, {where}: {counted(untested, 'character')} could not be tested, for lack of a whole repetition "
            "or of targets that point to one symbol."
        )
    if not timing.pause_is_measured:
        design.caution(
            f"speller, {where}: no run has two characters, so the {timing.pause:.1f} s before a run's first flash "
            "stand for the pause in the bits a minute."
        )


def _checksum(characters: list[Character]) -> str:
    """Of all that a guess depends on besides the trials. Renaming a symbol changes no guess."""
    digest = hashlib.sha256()
    for one in characters:
        digest.update(np.concatenate([[one.repetitions], one.segments, one.repetition]).astype("<i8").tobytes())
        digest.update(one.matrix.lit_by(one.code).tobytes())
    return digest.hexdigest()


# A first look should be quick, so init asks for less than the section's defaults.
FIRST_FOLDS = 3
HEADING = "# Characters spelt right, and bits a minute."
TEMPLATE = f"""\
[speller]
classifiers = ["{RECOMMENDED}"]  # "lda" is the baseline
folds = {FIRST_FOLDS}
confidence = 0.95  # at which a character stops
# electrodes = "montage"  # or names; default: all
"""


def _template(data: DataIndex, cohort: list[DataIndex]) -> str:
    try:
        obstacle = SessionCharacters(data, speller_characters(data), ALL_SESSIONS, FIRST_FOLDS).obstacle
    except UserError as error:
        obstacle = " ".join(str(error).split())
    if not obstacle:
        return f"{HEADING}\n{TEMPLATE}"
    comment = textwrap.fill(f"{HEADING} It is left out: {obstacle}", 118, subsequent_indent="# ")
    return f"{comment}\n# [speller]\n"


SPELLER = StudyKind(
    add_stages=lambda design, section: design.stages.append([SpellerTable(design, section)]),
    findings=spelling_accuracies,
    report="ncdcluster.report.sections.speller:speller_section",
    template=_template,
)
