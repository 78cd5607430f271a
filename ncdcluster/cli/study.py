"""The commands that take a study file: init, plan, run, submit and status."""

import argparse
import os
import sys
import time
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ncdcluster.studies.kind import Design


def register(commands: Any) -> None:
    init = commands.add_parser("init", help="print a commented study file that fits a segment store")
    init.add_argument("data", type=Path, help="the segment store, or a folder with one for each subject")
    init.set_defaults(handler=_init)

    def study_command(name: str, handler: Any, help_text: str) -> argparse.ArgumentParser:
        parser = commands.add_parser(name, help=help_text, description=help_text)
        parser.add_argument("study", type=Path, help="the study file")
        parser.set_defaults(handler=handler)
        return parser

    study_command("plan", _plan, "show a study's draws, unfillable cells, CPU time, memory and disk")
    run = study_command("run", _run, "run or resume a study")
    run.add_argument("--overwrite", action="store_true", help="discard the stored results and start afresh")
    run.add_argument("--hand-over", action="store_true", help="in a SLURM job: submit a successor before time runs out")
    submit = study_command("submit", _submit, "run a study under sbatch, so that you can log out")
    submit.add_argument("--dry-run", action="store_true", help="print the job scripts and submit nothing")
    study_command("status", _status, "show a study's progress, its driver and its jobs")


def load_design(study_file: Path, overwrite: bool = False) -> "Design":
    from ncdcluster.studies.design import design_study

    return design_study(study_file, overwrite)


def _init(options: argparse.Namespace) -> None:
    from ncdcluster.studies.template import study_template

    print(study_template(options.data, _as_seen_from_output(options.data)), end="")


def _as_seen_from_output(data: Path) -> str:
    """The data's path relative to the study file, which the shell may be writing into another folder."""
    output = Path("/proc/self/fd/1").resolve()
    if data.is_absolute() or not output.is_file() or output.suffix != ".toml":
        return data.as_posix()
    return os.path.relpath(data.resolve(), output.parent)


def _plan(options: argparse.Namespace) -> None:
    from ncdcluster.cli.overview import plan_lines
    from ncdcluster.execution.estimate import estimate_study
    from ncdcluster.studies.design import design_study

    # Not `load_design`, whose import would count as the design's time.
    started = time.process_time()
    design = design_study(options.study)
    print("\n".join(plan_lines(design, estimate_study(design, time.process_time() - started))))


def _run(options: argparse.Namespace) -> int:
    return run_and_summarise(options.study, overwrite=options.overwrite, hand_over=options.hand_over)


def run_and_summarise(study_file: Path, *, overwrite: bool = False, hand_over: bool = False) -> int:
    from ncdcluster.execution.stopping import StopRequest

    # Before the slow imports, so that an early SIGTERM is a clean stop too.
    with StopRequest() as stop:
        from ncdcluster.cli.overview import failure_lines
        from ncdcluster.execution.driver import run_design
        from ncdcluster.execution.slurm.driver_job import DriverJob
        from ncdcluster.results.reading import open_result, summary_lines

        design = load_design(study_file, overwrite)
        job = DriverJob(design.study) if hand_over else None
        driver = run_design(design, None, overwrite, lambda: bool(stop.signal or (job and job.time_is_up())))
        if not driver.reached_end:
            print(f"Stopped with {driver.done:,} of {driver.total:,} draws stored.", file=sys.stderr)
            if job and (successor := job.hand_over(driver.computed)):
                print(f"The walltime is ending; job {successor} carries on.", file=sys.stderr)
            else:
                print(f"To resume: ncdcluster run {study_file}", file=sys.stderr)
            return 1
    print("\n".join(summary_lines(open_result(design.results))))
    print(f"Results: {design.results}")
    if failures := list(failure_lines(driver.store.tables.values())):
        print("\n".join([*failures, "Running the study again retries them."]), file=sys.stderr)
    return 1 if failures else 0


def _submit(options: argparse.Namespace) -> None:
    from ncdcluster.execution.slurm import driver_job
    from ncdcluster.execution.slurm.scripts import driver_log

    design = load_design(options.study)
    if options.dry_run:
        print("\n".join(script.as_text() for script in driver_job.job_scripts(design.study).values()), end="")
        return
    job = driver_job.submit_driver(design)
    print(f"Submitted job {job.id}" + (f" on cluster {job.cluster}" if job.cluster else ""))
    print(f"Log: {driver_log(design.results)}")
    print(f"Follow it with: ncdcluster status {options.study}")


def _status(options: argparse.Namespace) -> None:
    from ncdcluster.cli.overview import status_lines

    print("\n".join(status_lines(load_design(options.study))))
