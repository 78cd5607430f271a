"""Running a study."""

import signal
import warnings
from collections.abc import Callable

import xarray as xr
from distributed import Client

from ncdcluster.execution.driver import Driver
from ncdcluster.execution.stopping import StopRequest
from ncdcluster.io.paths import PathLike
from ncdcluster.progress import ProgressDisplay
from ncdcluster.results.reading import open_result
from ncdcluster.studies.design import design_study
from ncdcluster.studies.kind import Design
from ncdcluster.studies.study_file import Study

LOADED_GROUP_BYTES = 100e6


def run_design(design: Design, client: Client | None, overwrite: bool, should_stop: Callable[[], bool]) -> Driver:
    """Say what was chosen for the user, and run the study with a display of its progress."""
    for caution in design.all_cautions:
        warnings.warn(caution, stacklevel=3)
    with ProgressDisplay() as display:
        for note in design.notes:
            display.note(note)
        driver = Driver(design, client, display, should_stop)
        driver.run(overwrite)
    return driver


def run(study: Study | PathLike, client: Client | None = None, *, overwrite: bool = False) -> xr.DataTree:
    """Run or resume a study.

    Failed cells give a warning. Ctrl-C, SIGTERM and SIGHUP take effect once the results that have arrived are stored
    and the workers are released.

    Parameters
    ----------
    study
        A study file's path, or a ``Study``.
    client
        A Dask client to use in place of the study's cluster. It is left open.
    overwrite
        Discard an existing result store and start afresh.

    Returns
    -------
    xarray.DataTree
        The result store. Groups of up to 100 MB are in memory; larger ones are read lazily, and only until the next
        run.

    Examples
    --------
    >>> result = run("study.toml")
    >>> result["electrodes"].silhouette.dims
    ('method', 'session', 'electrode', 'repeat')
    """
    design = design_study(study, overwrite)
    with StopRequest() as stop:
        store = run_design(design, client, overwrite, lambda: bool(stop.signal)).store
    if stop.signal:
        signal.raise_signal(stop.signal)
    for name, table in store.tables.items():
        if first := next(table.failures(), None):
            warnings.warn(f"{name}: cells failed; see its variable `reason`. The first: {first}", stacklevel=2)
    result = open_result(design.results)
    for group in result.leaves:
        # A later run may reshape the store, and a lazy group would then read other cells as its own.
        if group.nbytes <= LOADED_GROUP_BYTES:
            group.load()
    return result
