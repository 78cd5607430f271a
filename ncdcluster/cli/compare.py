"""The commands that go from data to a report in one step: ``compare``, and ``demo`` on a simulated recording."""

import argparse
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

from ncdcluster.cli.ingest import add_ingest_flags, ingest_keywords, run_ingest
from ncdcluster.cli.study import run_and_summarise
from ncdcluster.errors import UserError
from ncdcluster.io.system import relative_path

DEMO_HEADING = "# The demo's study, on a simulated 64-electrode speller recording."
DEMO_STUDY = f"""\
{DEMO_HEADING}
data = "eeg.zarr"
results = "results.zarr"
methods = ["timelocked"]

[response]

[montage]

[electrodes]
m = 4
c = 4
repeats = 30
permutations = 39
null_repeats = 5

[grid]
m = [1, 2, 4, 8]
c = [1, 2, 4, 8]
repeats = 20
subset_size = 8
subsets = 4
"""
FILES = ("study.toml", "eeg.zarr", "results.zarr", "report.html")


def register(commands: Any) -> None:
    compare = commands.add_parser(
        "compare",
        help="from recordings to findings and a report, in one step",
        description="Find whether, when and where the conditions differ: ingest, init, run and report in one step. "
        "Run again, it resumes, and follows any change that you have made to DIR/study.toml.",
    )
    compare.add_argument("--out", type=Path, required=True, metavar="DIR", help="gets the stores, study and report")
    compare.add_argument("--overwrite", action="store_true", help="ingest and compute afresh; an edited study is kept")
    add_ingest_flags(compare)
    compare.set_defaults(handler=_compare)

    parser = commands.add_parser("demo", help="simulate a recording, run a study on it and write its report")
    parser.add_argument(
        "--out", type=Path, default=Path("ncdcluster-demo"), metavar="DIR", help="default: ncdcluster-demo"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace an earlier demo in DIR")
    parser.set_defaults(handler=_demo)


def _compare(options: argparse.Namespace) -> int:
    from ncdcluster.comparison import TAKE_ALL, Given
    from ncdcluster.io.paths import replacing
    from ncdcluster.studies.template import study_template

    folder, given = options.out, Given.of(options.sources, options.by_subject or bool(options.pattern), options.session)
    study, data, results, report = (folder / name for name in FILES)
    if given.is_ingested:
        data = _given_store(options)
    else:
        options.sources, options.by_subject = given.recordings, given.is_cohort
        data = folder / "eeg" if given.is_cohort else data
    if folder.exists() and not folder.is_dir():
        raise UserError(f"{folder} is a file. --out names the folder for the stores, the study and the report.")
    if not study.exists() and (taken := [path for path in (results, report) if path.exists()]) and not data.exists():
        raise UserError(f"{taken[0]} is from other work, so it is left alone. Use another --out.")

    def template() -> str:
        return study_template(data, relative_path(data.resolve(), folder.resolve()))

    is_users = study.exists()
    if is_users:
        _require_study_of(data, study)
        with suppress(UserError):
            is_users = study.read_bytes() != template().encode()
    failed = 0 if given.is_ingested else run_ingest(options, data, overwrite=options.overwrite, reuse=True, **TAKE_ALL)
    if is_users:
        print(f"note: {study} is not what compare would write, so it is kept and run as it stands.", file=sys.stderr)
    elif options.overwrite or not study.exists():
        text = template()
        folder.mkdir(parents=True, exist_ok=True)
        with replacing(study) as partial:
            partial.write_bytes(text.encode())
    print(f"Study: {study}\n")
    return _run_and_report(study, report, options.overwrite) or failed


def _given_store(options: argparse.Namespace) -> Path:
    """A segment store, or a cohort's folder of them, is studied where it lies."""
    parser = argparse.ArgumentParser()
    add_ingest_flags(parser)
    if len(options.sources) > 1 or not Path(options.sources[0]).exists():
        raise UserError("give one segment store, or the folder that holds a cohort's stores.")
    if ingest_keywords(options) != ingest_keywords(parser.parse_args(["any"])):
        raise UserError(
            f"{options.sources[0]} is ingested already, so ingest's flags cannot apply. Leave them out, and set "
            "classes, tmin or tmax in the study file; or give the recordings."
        )
    return Path(options.sources[0])


def _require_study_of(data: Path, study_file: Path) -> None:
    """A study of other data would answer for recordings that were not asked about."""
    from ncdcluster.studies.study_file import Study

    study = Study.load(study_file)
    for entry in study.data if isinstance(study.data, list) else [study.data]:
        if not study._locate(entry).is_relative_to(data.resolve()):
            raise UserError(
                f"{study_file} is a study of {entry}, not of {data}, and is left alone. Run it with `ncdcluster run`, "
                "or use another --out."
            )


def _run_and_report(study_file: Path, report: Path, overwrite: bool) -> int:
    if code := run_and_summarise(study_file, overwrite=overwrite):
        return code

    from ncdcluster.config.shared import results_path
    from ncdcluster.report.page import write_report
    from ncdcluster.studies.study_file import Study

    write_report(results_path(Study.load(study_file)), report, overwrite=True)
    print(f"Report: {report}")
    return 0


def _demo(options: argparse.Namespace) -> int:
    study, data, results, report = (options.out / name for name in FILES)
    if taken := [path for path in (study, data, results, report) if path.exists()]:
        if not options.overwrite:
            raise UserError(f"{taken[0]} already exists. Use --overwrite to replace it, or another --out.")
        if not (study.is_file() and study.read_bytes().startswith(DEMO_HEADING.encode())):
            raise UserError(f"{taken[0]} is not from a demo, so it is left alone. Use another --out.")

    from ncdcluster.eeg.ingest import ingest
    from ncdcluster.eeg.simulate import simulate

    options.out.mkdir(parents=True, exist_ok=True)
    study.write_text(DEMO_STUDY, encoding="utf-8")
    print("Simulating a recording. The first run on a machine also compiles its kernels.", file=sys.stderr)
    ingest(simulate(seed=0), data, overwrite=options.overwrite)
    return _run_and_report(study, report, options.overwrite)
