"""The speller study on the page."""

from functools import partial

import xarray as xr

from ncdcluster.report.content import Picture, Section
from ncdcluster.report.plots.classifiers import speller_curves
from ncdcluster.results.reading import open_group
from ncdcluster.studies.finding import Listing
from ncdcluster.studies.speller.findings import answer_text, curve_rows, finished_cells
from ncdcluster.wording import counted, listed, number, printable, session_words

DESCRIBED_SESSIONS = 3
CHARACTERS_PER_ROW = 10
PRIMER = (
    "In one repetition every row and column of a speller's matrix flashes once. The bits a minute weigh the share of "
    "characters that are right against the time that they take."
)


def speller_section(result: xr.DataTree) -> Section:
    group = open_group(result, "speller")
    section = Section("Spelling", methods=[_methods(group)], primer=PRIMER)
    section.introduction = (
        "Each character is spelt by a classifier that was trained on other characters. More repetitions get more "
        "characters right, and take longer. Early stopping ends each character as soon as one symbol is likely enough."
    )
    for at, (session, cells) in enumerate(finished_cells(group).items()):
        answers = [answer_text(session, *one) for one in cells.items()]
        section.parts.append(_part(result, session, cells))
        if at < DESCRIBED_SESSIONS:
            section.findings += answers
        else:
            section.parts[-1].introduction = " ".join(answers)
    return section


def _part(result: xr.DataTree, session: str, cells: dict[str, xr.Dataset]) -> Section:
    words, first = session_words(session), next(iter(cells.values()))
    caption = f"Spelling by the number of repetitions; {words}. The shading is the accuracy's 95% interval."
    picture = Picture(f"speller curves {session}", caption, partial(speller_curves, result, session=session))
    header, *rows = curve_rows(cells, first["repetitions"].values.tolist())
    timing = (
        f"The matrix has {int(first['symbols'].max())} symbols. A repetition takes "
        f"{number(float(first['repetition_seconds'].max()), 2)} s, and the pause between characters "
        f"{number(float(first['pause_seconds'].max()), 2)} s."
    )
    curve = Listing(f"Characters right, and bits a minute; {words}.", ["Repetitions", *header[1:]], rows, timing)
    listings = [_texts(words, cells), curve, *([_montages(words, first)] if first.attrs["montage"] else [])]
    return Section(words[0].upper() + words[1:], pictures=[picture], listings=listings)


def _texts(words: str, cells: dict[str, xr.Dataset]) -> Listing:
    meant = [one for one in next(iter(cells.values()))["text_meant"].values.tolist() if one and isinstance(one, str)]
    columns = {"Meant": meant}
    for classifier, cell in cells.items():
        for name, how in (("text_spelt", "all repetitions"), ("text_stopped", "stopping")):
            pairs = zip(cell[name].values.tolist(), meant, strict=False)
            columns[f"{classifier}, {how}"] = [spelt if spelt == right else f"[{spelt}]" for spelt, right in pairs]
    rows = []
    for start in range(0, len(meant), CHARACTERS_PER_ROW):
        stop = min(start + CHARACTERS_PER_ROW, len(meant))
        rows.append([f"{start + 1} to {stop}", *(printable("".join(one[start:stop])) for one in columns.values())])
    note = "Wrong symbols are in brackets."
    return Listing(f"The text spelt beside the text meant; {words}.", ["Characters", *columns], rows, note)


def _montages(words: str, cell: xr.Dataset) -> Listing:
    used = cell["electrode_used"].transpose("fold", "electrode").to_pandas() == 1
    rows = [[str(fold), ", ".join(row.index[row])] for fold, row in used.iterrows() if row.any()]
    return Listing(
        f"The montage that each fold chose on its training characters; {words}.", ["Fold", "Electrodes"], rows
    )


def _methods(group: xr.Dataset) -> str:
    electrodes = counted(group.sizes["electrode"], "electrode")
    if group.attrs["montage"]:
        electrodes = f"a montage that was chosen from {electrodes} on those trials, by their joint code length"
    return (
        f"Characters were held out in up to {group.attrs['folds']} folds in time order. Each classifier "
        f"({listed(group['classifier'].values.tolist())}) was trained on the trials that overlapped no test character, "
        f"with {electrodes}. The scores of each symbol's flashes were summed, and turned into a posterior by a "
        "sequential t-test whose effect size was cross-validated within the training trials, and which gave no "
        f"response a prior probability of one half. Early stopping ended a character at {group.attrs['confidence']:g}, "
        "or else at its last repetition. Intervals were those of Clopper and Pearson. The information transfer rate "
        "followed Wolpaw, with the recording's own time between flashes and between characters."
    )
