"""What the scores are made from: the class averages, and a typical draw of each method."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import xarray as xr

from ncdcluster.errors import UserError
from ncdcluster.io.paths import PathLike
from ncdcluster.objects.trials import ALL_SESSIONS
from ncdcluster.report.content import Picture, Section
from ncdcluster.report.plots.waveforms import SHOWN_ELECTRODES, best_electrodes, waveform_figure
from ncdcluster.results.rebuild import data_of
from ncdcluster.wording import session_words


def example_section(
    result: xr.DataTree, data: PathLike | None, examples: dict[str, Callable[[Path], Section]]
) -> Section:
    section = Section("Behind the scores")
    try:
        index = data_of(result, data)
    except UserError as error:
        if data is not None:
            raise
        section.warnings.append(f"The class averages and the example draws are left out, since {error}")
        return section
    best, session = best_electrodes(result, ALL_SESSIONS)
    names = best or [name for name in index.electrodes if index.checksum(name)][:SHOWN_ELECTRODES]
    if names:
        caption = (
            f"Mean segment of each class ± its standard error at the {'best' if best else 'first'} "
            f"electrodes, {session_words(session)}."
        )
        if best and len(index.electrodes) > len(best):
            caption += " They were chosen for their difference on this same data."
        make = partial(waveform_figure, result, index, names, session)
        section.pictures.append(Picture("waveforms", caption, make))
    for method, make_example in examples.items():
        try:
            section.parts.append(make_example(index.path))
        except UserError as error:
            section.warnings.append(f"The example draw of {method} is left out, since {error}")
    return section
