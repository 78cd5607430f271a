"""The folder beside a result store that holds its lock, logs, keys and unfinished copies."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ncdcluster.errors import UserError


def work_folder(results: Path) -> Path:
    return results.with_name(f"{results.name}.work")


@contextmanager
def explained_write_errors(results: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            fix = "The disk is full. Free some space and run the study again; what was stored is kept."
        elif error.errno in (errno.EACCES, errno.EPERM, errno.EROFS, errno.ENOTDIR):
            fix = "Set results to a place where you may write."
        else:
            raise
        raise UserError(f"cannot write {results}: {error.strerror}. {fix}") from error
