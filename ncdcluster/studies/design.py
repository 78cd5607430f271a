"""A study file set against its data: the tables to fill, in stages."""

import os
from dataclasses import dataclass, field
from pathlib import Path

from ncdcluster.compression.ncd import ncd_matrix
from ncdcluster.errors import UserError
from ncdcluster.studies.data import DataIndex
from ncdcluster.studies.draw_table import DrawTable
from ncdcluster.studies.electrodes import ElectrodeTable
from ncdcluster.studies.grid import GridTable
from ncdcluster.studies.study_file import ElectrodesSection, Study
from ncdcluster.studies.table import Table

StudyOrPath = Study | str | os.PathLike[str]


@dataclass
class Design:
    """The tables of a stage run side by side, once the stage before it has ended.

    ``notes`` say what was chosen for the user; ``cautions`` limit the results, and are stored with them.
    """

    study: Study
    data: DataIndex
    results: Path
    stages: list[list[Table]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)

    @property
    def tables(self) -> list[Table]:
        return [table for stage in self.stages for table in stage]


def as_study(study: StudyOrPath) -> Study:
    return study if isinstance(study, Study) else Study.load(study)


def results_path(study: Study) -> Path:
    results, data = study._locate(study.results), study._locate(study.data)
    if results.is_relative_to(data) or data.is_relative_to(results):
        raise UserError(f"results ({results}) and data ({data}) overlap; give results a folder of its own")
    return results


def design_study(study: Study) -> Design:
    try:
        design = Design(study, DataIndex(study._locate(study.data)), results_path(study))
        sessions = list(dict.fromkeys(design.data.find_session(name, "sessions") for name in study.sessions))
        _add_clustering(design, sessions)
        if study.classify:
            from ncdcluster.studies.classify import ClassifyTable

            design.stages.append([ClassifyTable(study, study.classify, design.data, sessions)])
    except UserError as error:
        if study._file is None:
            raise
        raise UserError(f"{study._file}: {error}") from None
    return design


def _with_null(table: DrawTable) -> list[Table]:
    return [table, table.null] if table.null else [table]


def _add_clustering(design: Design, sessions: list[str]) -> None:
    study, data = design.study, design.data
    _check_methods(design)
    section = study.electrodes
    if section is None and study.grid and study.grid.ranked:
        section = ElectrodesSection(repeats=study.grid.repeats)
        design.notes.append("The grid needs a ranking, so the electrode study runs too, with the grid's repeats.")
    ranked: list[str] = []
    if section:
        ranked_sessions = list(sessions)
        if study.grid and study.grid.rank_session:
            ranked_sessions.append(data.find_session(study.grid.rank_session, "grid.rank_session"))
        electrodes = ElectrodeTable(study, section, data, list(dict.fromkeys(ranked_sessions)))
        if section.m is None or section.c is None:
            design.notes.append(
                f"electrodes: using M = {electrodes.m} and C = {electrodes.c}, the largest up to 8 that the data fills."
            )
        ranked = electrodes.coords["electrode"]
        design.stages.append(_with_null(electrodes))
        design.cautions += electrodes.window_notes([electrodes.c])
    if study.grid:
        grid = GridTable(study, study.grid, data, sessions, ranked)
        design.stages.append(_with_null(grid))
        design.cautions += grid.window_notes(study.grid.c, max(grid.sizes) if study.grid.combine == "stack" else 1)


def _check_methods(design: Design) -> None:
    """Find now what would otherwise fail in every cell."""
    samples = design.data.trials.time.size
    for method in design.study.methods:
        if method.compressor not in (None, "blocksort"):
            # Raises when the compressor's extra is not installed.
            ncd_matrix([b"0", b"1"], method.compressor)
        if method.degree is not None and method.degree >= samples:
            raise UserError(
                f"methods: {method.name!r} fits a polynomial of degree {method.degree} to segments of "
                f"{samples} samples; set degree = {samples - 1} or less"
            )
