"""Running a study from Python."""

import signal
import warnings

import xarray as xr
from distributed import Client

from ncdcluster.execution.driver import Driver
from ncdcluster.execution.result_store import open_results
from ncdcluster.execution.stopping import StopRequest
from ncdcluster.progress import ProgressDisplay
from ncdcluster.studies.design import StudyOrPath, as_study, design_study

LOADED_GROUP_BYTES = 100e6


def run(study: StudyOrPath, client: Client | None = None, *, overwrite: bool = False) -> xr.DataTree:
    """Run or resume a study, and return its result store.

    ``study`` is a study file's path or a ``Study``. A Dask ``client`` replaces the study's cluster, and is
    left open. With ``overwrite`` an existing result store is replaced and not resumed. Failed cells give a
    warning. Ctrl-C and SIGTERM take effect once what has arrived is stored and the workers are released.

    Groups of up to 100 MB are returned in memory. Larger ones are read lazily, and only until the next run.
    """
    design = design_study(as_study(study))
    for caution in design.cautions:
        warnings.warn(caution, stacklevel=2)
    with StopRequest() as stop, ProgressDisplay() as display:
        for note in design.notes:
            display.note(note)
        store = Driver(design, client, display, lambda: stop.signal is not None).run(overwrite)
    if stop.signal:
        signal.raise_signal(stop.signal)
    for name, table in store.tables.items():
        if first := next(table.failures(), None):
            warnings.warn(f"{name}: cells failed; see its variable `reason`. The first: {first}", stacklevel=2)
    result = open_results(design.results)
    for group in result.children.values():
        # A later run may reshape the store, and a lazy group would then read other cells as its own.
        if group.nbytes <= LOADED_GROUP_BYTES:
            group.load()
    return result
