"""The cluster that a study's [cluster] section asks for."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext

from distributed import Client
from distributed.security import Security

from ncdcluster.config.shared import SharedSettings
from ncdcluster.errors import UserError
from ncdcluster.execution.local import local_workers
from ncdcluster.execution.workers import Workers


def open_workers(study: SharedSettings, client: Client | None) -> AbstractContextManager[Workers]:
    """The study's workers. Those started here are released on leaving; a user's own are left running."""
    if client is not None:
        return nullcontext(Workers(client))
    if study.cluster.kind == "slurm":
        from ncdcluster.execution.slurm.workers import slurm_workers

        return slurm_workers(study)
    if study.cluster.kind == "scheduler":
        return _running_cluster(study)
    return local_workers(study.cluster.workers)


@contextmanager
def _running_cluster(study: SharedSettings) -> Iterator[Workers]:
    settings = study.cluster
    security = None
    if settings.tls_ca_file and settings.tls_cert and settings.tls_key:
        security = Security(
            tls_ca_file=str(study._locate(settings.tls_ca_file)),
            tls_client_cert=str(study._locate(settings.tls_cert)),
            tls_client_key=str(study._locate(settings.tls_key)),
            require_encryption=True,
        )
    try:
        client = Client(settings.address, security=security, set_as_default=False, timeout=10)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise UserError(
            f"cluster.address: cannot reach a Dask scheduler at {settings.address} ({error}). Check the address; "
            "one that starts with tls:// also needs tls_ca_file, tls_cert and tls_key."
        ) from None
    with client:
        yield Workers(client)
