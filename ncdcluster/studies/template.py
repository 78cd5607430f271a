"""A commented study file that fits a segment store."""

import json

from ncdcluster.eeg.store import largest_square
from ncdcluster.errors import UserError
from ncdcluster.studies.data import ALL_SESSIONS, DataIndex
from ncdcluster.studies.electrodes import PAPER_M_AND_C
from ncdcluster.studies.grid import DEFAULT_SUBSETS, PAPER_SUBSET_SIZE

PAPER_OBJECTS = 20
PAPER_GRID_SIDE = 14

TEMPLATE = """\
# {electrodes} electrodes, {targets:,} targets and {nontargets:,} non-targets. Paths are relative to this file.
data = {data}
results = "results.zarr"
seed = 0
objects = {objects}  # in each tree, half from each class
sessions = ["all"]  # any of {sessions}
methods = ["timelocked"]  # or "paper", "euclidean", {{ name = "mine", encoding = "text", compressor = "zstd" }}

# Every electrode alone. An object is c averages, of m segments each.
[electrodes]
m = {square}  # this data fills any m x c up to {room}
c = {square}
repeats = 100
permutations = 0  # 199 or more gives each electrode a p-value
# names = {example}  # default: all

# Groups of the best electrodes, at every m and c.
[grid]
m = "1..{side}"  # or a list; pooled, this data fills any m x c up to {pooled_room}
c = "1..{side}"
repeats = 100
subset_size = {size}
subsets = {subsets}  # the best groups of the ranking, or lists of names: [{example}]
combine = "pool"  # or "stack", "mean"

# Single trials; needs the extra "classify".
# [classify]
# classifiers = ["codelength", "lda"]
# folds = 10

[cluster]
kind = "local"  # or "slurm", or "scheduler" with an address
# workers = 2  # default: one a core
"""


def study_template(data: DataIndex, data_path: str) -> str:
    targets, nontargets = data.class_counts(ALL_SESSIONS)
    fewest = min(targets, nontargets)
    if fewest < 2:
        raise UserError(f"{data_path}: a tree needs at least 2 segments of each class; ingest more recordings.")
    objects = min(PAPER_OBJECTS, 2 * fewest)
    size = min(PAPER_SUBSET_SIZE, len(data.electrodes))
    room, pooled_room = fewest // (objects // 2), fewest * size // (objects // 2)

    def quoted(value: object) -> str:
        return json.dumps(value, ensure_ascii=False)

    return TEMPLATE.format(
        data=quoted(data_path),
        electrodes=len(data.electrodes),
        targets=targets,
        nontargets=nontargets,
        objects=objects,
        sessions=quoted([ALL_SESSIONS, *data.sessions]),
        square=min(PAPER_M_AND_C, largest_square(targets, nontargets, objects)),
        room=room,
        example=quoted([name for name in ("Cz", "Pz") if name in data.electrodes] or data.electrodes[:2]),
        side=min(PAPER_GRID_SIDE, largest_square(targets * size, nontargets * size, objects)),
        pooled_room=pooled_room,
        size=size,
        subsets=min(DEFAULT_SUBSETS, len(data.electrodes) // size),
    )
