"""How well and how fast a speller spells, from the ``speller`` group."""

from collections.abc import Iterator
from dataclasses import dataclass

import xarray as xr

from ncdcluster.classify.catalogue import RECOMMENDED
from ncdcluster.studies.classify.findings import LEADING_SESSIONS
from ncdcluster.studies.finding import Finding, Groups, Listing
from ncdcluster.wording import counted, number, printable, session_words

CHARACTERS_PER_ROW = 10


def _accuracy(values: xr.Dataset, prefix: str = "") -> str:
    """An accuracy with its interval."""
    share, low, high = (float(values[f"{prefix}accuracy{end}"]) for end in ("", "_low", "_high"))
    return f"{share:.0%} ({100 * low:.0f} to {100 * high:.0f})"


def _tenths(values: xr.Dataset, name: str) -> str:
    return number(float(values[name]), 1)


@dataclass(frozen=True, eq=False)
class SpellingAccuracy(Finding):
    """One session's held-out characters. ``cells`` has each classifier's variables; the first gives the answer."""

    session: str
    cells: dict[str, xr.Dataset]
    leads: bool = True

    @property
    def first(self) -> xr.Dataset:
        return next(iter(self.cells.values()))

    def _after_all_repetitions(self, classifier: str) -> str:
        last = self.cells[classifier].isel(repetitions=-1)
        count, where = int(last["characters"]), "" if self.session == "all" else f" in {session_words(self.session)}"
        return (
            f"With {classifier}, {round(float(last['accuracy']) * count)} of {counted(count, 'held-out character')} "
            f"are right after {counted(int(last['repetitions']), 'repetition')}{where} (95% interval "
            f"{float(last['accuracy_low']):.0%} to {float(last['accuracy_high']):.0%})."
        )

    @property
    def answer(self) -> str:
        return self._after_all_repetitions(next(iter(self.cells)))

    def evidence(self) -> Iterator[str]:
        for classifier, cell in self.cells.items():
            chance, wanted = 1 / float(cell["symbols"].max()), f"a confidence of {cell.attrs['confidence']:g}"
            if cell is not self.first:
                yield self._after_all_repetitions(classifier)
            if cell["accuracy_low"][-1] <= chance:
                yield f"Guessing gets {chance:.0%}, which {classifier} does not clearly beat."
            if not (confident := int(cell["stopping_confident"])):
                yield f"No character reaches {wanted} with {classifier}."
                continue
            yield (
                f"Stopping at {wanted}, {classifier} takes {_tenths(cell, 'stopping_repetitions')} repetitions on "
                f"average, with {float(cell['stopping_accuracy']):.0%} right and "
                f"{_tenths(cell, 'stopping_bits_per_minute')} bits a minute."
            )
            yield (
                f"Characters that reach it: {confident} of {int(cell['stopping_characters'])}, with "
                f"{int(cell['stopping_confident_wrong'])} wrong."
            )

    def listings(self) -> Iterator[Listing]:
        yield from (self._texts(), self._curves())
        if self.first.attrs["montage"]:
            used = self.first["electrode_used"].transpose("fold", "electrode").to_pandas() == 1
            rows = [[str(fold), ", ".join(row.index[row])] for fold, row in used.iterrows() if row.any()]
            caption = f"The montage that each fold chose on its training characters; {session_words(self.session)}."
            yield Listing(caption, ["Fold", "Electrodes"], rows)

    def _texts(self) -> Listing:
        meant = [one for one in self.first["text_meant"].values.tolist() if one and isinstance(one, str)]
        columns = {"Meant": meant}
        for classifier, cell in self.cells.items():
            for name, how in (("text_spelt", classifier), ("text_stopped", f"{classifier}, stopping")):
                pairs = zip(cell[name].values.tolist(), meant, strict=False)
                columns[how] = [spelt if spelt == right else f"[{spelt}]" for spelt, right in pairs]
        rows = []
        for start in range(0, len(meant), CHARACTERS_PER_ROW):
            stop = min(start + CHARACTERS_PER_ROW, len(meant))
            rows.append([f"{start + 1} to {stop}", *(printable("".join(one[start:stop])) for one in columns.values())])
        caption = f"The text meant, and spelt after all repetitions or by stopping; {session_words(self.session)}."
        return Listing(caption, ["Characters", *columns], rows, "Wrong symbols are in brackets.")

    def _curves(self) -> Listing:
        def row(label: object, prefix: str, **place: int) -> list[str]:
            parts = [cell.sel(place) for cell in self.cells.values()]
            pairs = ((_accuracy(part, prefix), _tenths(part, f"{prefix}bits_per_minute")) for part in parts)
            return [str(label), *(text for pair in pairs for text in pair)]

        header = ["Repetitions", *(text for name in self.cells for text in (f"{name}: right", "bits a minute"))]
        rows = [row("stopping", "stopping_"), *(row(n, "", repetitions=n) for n in self.first["repetitions"].values)]
        symbols, repetition, pause = self.first[["symbols", "repetition_seconds", "pause_seconds"]].max().values()
        note = (
            f"Brackets hold the 95% interval. The matrix has {int(symbols)} symbols. A repetition takes "
            f"{float(repetition):.2f} s, and the pause between characters {float(pause):.2f} s."
        )
        return Listing(f"Characters right, and bits a minute; {session_words(self.session)}.", header, rows, note)

    def headline(self) -> dict[str, str]:
        return {
            f"characters right, {next(iter(self.cells))}": _accuracy(self.first.isel(repetitions=-1)),
            "right with stopping": _accuracy(self.first, "stopping_"),
            "repetitions with stopping": _tenths(self.first, "stopping_repetitions"),
            "bits a minute with stopping": _tenths(self.first, "stopping_bits_per_minute"),
        }


def spelling_accuracies(groups: Groups) -> list[SpellingAccuracy]:
    """One for each session in which a classifier has finished all folds."""
    group, found = groups["speller"], list[SpellingAccuracy]()
    # The answer is not that of the best, whose accuracy the choice would flatter.
    classifiers = sorted(group["classifier"].values.tolist(), key=lambda name: name != RECOMMENDED)
    for session in group["session"].values.tolist():
        cells = {name: group.sel(session=session, classifier=name) for name in classifiers}
        cells = {name: cell.load() for name, cell in cells.items() if cell["stopping_accuracy"].notnull()}
        if cells := {name: cell.isel(repetitions=cell["accuracy"].notnull()) for name, cell in cells.items()}:
            found.append(SpellingAccuracy(session, cells, leads=len(found) < LEADING_SESSIONS))
    return found
