"""The rules of sites that a SLURM without accounting cannot show, against a stand-in for its commands."""

import logging
import os
import re
import subprocess
from collections import Counter
from types import SimpleNamespace

import dask
import pytest
from distributed.worker_memory import parse_memory_limit

from ncdcluster import Study, UserError
from ncdcluster.config.shared import results_path
from ncdcluster.execution.slurm import commands, driver_job, queue, watchdog, worker_jobs
from ncdcluster.execution.slurm.queue import JobQueue
from ncdcluster.execution.slurm.scripts import driver_script, worker_script
from tests.execution.studies import wait_until, write_study
from tests.slurm.stand_in import POLICY, Clock, Site

HOUR = 3600


@pytest.fixture(autouse=True)
def outside_slurm(monkeypatch):
    for name in list(os.environ):
        if name.startswith(("SLURM", "SBATCH")):
            monkeypatch.delenv(name)


@pytest.fixture
def clock(monkeypatch):
    clock = Clock()
    for module in (worker_jobs, driver_job, queue):
        monkeypatch.setattr(module, "time", clock)
    return clock


@pytest.fixture
def site(monkeypatch, clock):
    site = Site()
    monkeypatch.setattr(commands, "subprocess", SimpleNamespace(run=site, TimeoutExpired=subprocess.TimeoutExpired))
    return site


@pytest.fixture
def study_file(tmp_path, simulated_store):
    return lambda **keys: write_study(tmp_path, simulated_store, electrodes={}, cluster={"kind": "slurm", **keys})


class Driver:
    """What a driver does about its workers' jobs. Those that run have a worker, which gives results if ``works``."""

    def __init__(self, site, clock, study, in_job):
        self._site, self._clock = site, clock
        self.queue = JobQueue(worker_script(study), results_path(study))
        self.jobs = worker_jobs.WorkerJobs(self.queue, study.cluster, lambda: None, outlasts_outages=in_job)
        self.works = True
        self._draws = 0

    def run(self, seconds):
        for _ in range(seconds):
            connected = Counter(job.id for job in self._site.queued if job.state == "RUNNING")
            self._draws += len(connected) * self.works
            self.jobs.step(connected, self._draws)
            self._clock.sleep(1)


@pytest.fixture
def driver(site, clock, study_file):
    return lambda in_job=False, **keys: Driver(site, clock, Study.load(study_file(**{"workers": 4} | keys)), in_job)


def setting(**attributes):
    return lambda job: vars(job).update(attributes)


class TestWorkersJobs:
    @pytest.mark.parametrize("way", ["--clusters=far", "-M near,far", "SBATCH_CLUSTERS", "the site's own choice"])
    def test_they_are_followed_to_another_cluster(self, site, driver, monkeypatch, way):
        if way == "SBATCH_CLUSTERS":
            monkeypatch.setenv(way, "far")
        site.routes_to, site.banner = "far", "Your account has 12 hours left\n"
        running = driver(directives=[way] if way.startswith("-") else [])
        running.run(HOUR)
        assert [job.cluster for job in site.jobs] == ["far"] * 4
        assert "4 of 4 jobs waiting" in running.jobs.waiting
        monkeypatch.delenv("SBATCH_CLUSTERS", raising=False)
        driver().queue.cancel_all()
        assert not site.queued

    def test_one_that_cannot_be_found_is_cancelled_and_counts_as_a_failure(self, site, driver):
        site.hides_jobs = True
        with pytest.raises(UserError, match="not found by squeue"):
            driver().run(120)
        assert (len(site.jobs), site.queued) == (4, [])

    def test_one_that_squeue_hides_is_kept_while_its_workers_are_there(self, site, driver):
        site.hides_jobs, site.on_submission = True, setting(state="RUNNING")
        driver(cores=2).run(HOUR)
        assert len(site.jobs) == len(site.queued) == 2

    def test_a_submission_that_seemed_to_fail_is_not_repeated(self, site, driver):
        site.loses_answers = True
        driver().run(HOUR)
        assert len(site.jobs) == len(site.queued) == 4

    @pytest.mark.parametrize("state", ["FAILED", "COMPLETED", "CANCELLED", "PREEMPTED", "NODE_FAIL"])
    def test_they_are_not_replaced_without_bound(self, site, driver, state):
        site.on_submission = setting(state=state)
        with pytest.raises(UserError, match=rf"Check .* in \[cluster\]. Job \d+ \({state}\)"):
            driver().run(HOUR)
        assert len(site.jobs) <= 16

    @pytest.mark.parametrize("works", [True, False])
    def test_those_that_connect_are_replaced_only_while_they_give_results(self, site, driver, works):
        site.on_submission = setting(state="RUNNING")
        running = driver()
        running.works = works

        def preempt_often():
            for _ in range(30):
                running.run(30)
                for job in site.queued:
                    job.state = "PREEMPTED"

        if works:
            preempt_often()
        else:
            with pytest.raises(UserError, match="before they give a result"):
                preempt_often()
        assert (len(site.jobs), site.most_queued) == (120 if works else 16, 4)

    def test_a_bad_node_does_not_eat_jobs_while_others_work(self, site, driver):
        site.on_submission = lambda job: vars(job).update(state="RUNNING" if job.id == "1" else "FAILED")
        running = driver()
        running.run(HOUR)
        assert len(site.jobs) < 10
        assert "Going on with 1 of 4 jobs" in running.jobs.waiting
        site.jobs[0].state, site.on_submission = "TIMEOUT", setting(state="RUNNING")
        running.run(60)
        assert len(site.queued) == 4

    @pytest.mark.parametrize("trouble", [{"down": True}, {"quota": 0}, {"refusal": POLICY}])
    def test_a_driver_outlasts_trouble_at_its_start(self, site, driver, trouble):
        running, before = driver(), dict(vars(site))
        vars(site).update(trouble)
        running.run(600)
        assert "will try again" in running.jobs.waiting
        assert site.calls.total() < 20
        vars(site).update(before)
        running.run(700)
        assert len(site.jobs) == len(site.queued) == 4

    def test_only_a_driver_with_no_worker_of_its_own_gives_up_on_slurm(self, site, driver):
        site.down = True
        driver(in_job=True).run(2 * HOUR)
        with pytest.raises(UserError, match=r"for 30 minutes.*Unable to contact"):
            driver().run(HOUR)

    def test_a_quota_below_the_request_is_used_and_waited_for(self, site, driver):
        site.quota = 1
        driver().run(2 * HOUR)
        assert len(site.jobs) == len(site.queued) == 1

    def test_a_limit_of_the_qos_on_one_job_is_no_outage(self, site, driver):
        site.refusal = f"sbatch: error: QOSMaxWallDurationPerJobLimit\n{POLICY}"
        with pytest.raises(UserError, match=r"(?s)QOSMaxWall.*Change \[cluster\]"):
            driver().run(1)

    @pytest.mark.parametrize(
        "reason",
        [
            *("QOSMinCpuNotSatisfied", "QOSMinGRES", "MaxMemPerLimit", "QOSNotAllowed", "AccountNotAllowed"),
            *("QOSMaxCpuPerNode", "AssocMaxWallDurationPerJobLimit", "BadConstraints"),
            *("JobHeldAdmin", "JobHeldUser", "launch failed requeued held"),
        ],
    )
    def test_a_reason_that_never_passes_ends_the_run(self, site, driver, reason):
        site.on_submission = setting(reason=reason)
        with pytest.raises(UserError, match=rf"{reason}.*\[cluster\]"):
            driver().run(90)

    @pytest.mark.parametrize(
        ("limits", "nodes", "lasts", "message"),
        [
            ("MaxNodes=UNLIMITED MinNodes=0 TotalNodes=3", "1", 2 * HOUR, None),
            ("MaxNodes=2 MinNodes=2 TotalNodes=3", "1-4", 2 * HOUR, None),
            ("MaxNodes=UNLIMITED MinNodes=2 TotalNodes=3", "1", 0, "never start"),
            ("MaxNodes=2 MinNodes=0 TotalNodes=3", "3", 0, "never start"),
            ("MaxNodes=UNLIMITED MinNodes=0 TotalNodes=3", "4", 0, "never start"),
            ("", "1", 590, "down or drained"),
        ],
    )
    def test_a_limit_on_nodes_is_told_from_nodes_that_are_down(self, site, driver, limits, nodes, lasts, message):
        site.partition, site.on_submission = limits, setting(reason="PartitionNodeLimit")
        running = driver(directives=[] if nodes == "1" else [f"--nodes={nodes}"])
        running.run(lasts)
        if message:
            with pytest.raises(UserError, match=message):
                running.run(400 if lasts else 20)
        else:
            assert "PartitionNodeLimit" in running.jobs.waiting

    @pytest.mark.parametrize(
        "shown",
        [
            *({"reason": reason} for reason in ("QOSMaxJobsPerUserLimit", "AssocGrpCpuLimit", "InvalidAccount")),
            {"reason": "PartitionTimeLimit", "partition": "short,long"},
        ],
    )
    def test_other_reasons_are_waited_out_with_few_calls(self, site, driver, shown):
        site.on_submission = setting(**shown)
        running = driver()
        running.run(2 * HOUR)
        assert shown["reason"] in running.jobs.waiting
        assert site.calls["squeue"] <= 32

    def test_an_invalid_account_is_believed_where_slurm_keeps_accounts(self, site, driver):
        site.keeps_accounts, site.on_submission = True, setting(reason="InvalidAccount")
        with pytest.raises(UserError, match="InvalidAccount"):
            driver().run(HOUR)

    def test_a_hold_that_was_asked_for_leaves_time_to_release_it(self, site, driver):
        site.on_submission = setting(reason="JobHeldUser")
        running = driver(directives=["-H"])
        running.run(600)
        with pytest.raises(UserError, match="nobody has released it"):
            running.run(HOUR)

    def test_squeue_is_left_alone_while_all_workers_are_there(self, site, driver):
        site.on_submission = setting(state="RUNNING")
        running = driver()
        running.run(HOUR)
        assert site.calls["squeue"] == 0
        site.jobs[0].state = "TIMEOUT"
        running.run(5)
        assert len(site.queued) == 4


class TestSubmit:
    def test_on_another_cluster(self, site, study_file, cli):
        study = study_file(directives=["--clusters=far"])
        assert "on cluster far" in cli("submit", study).stdout
        (job,) = site.queued
        assert f"`scancel --clusters=far {job.id}`" in cli("submit", study).stderr

    def test_an_invalid_account_that_slurm_accepted_is_left_to_start(self, site, study_file, cli):
        site.on_submission, site.quota = setting(reason="InvalidAccount"), 1
        assert cli("submit", study_file()).returncode == 0
        assert ["driver" in job.name for job in site.queued] == [True]

    @pytest.mark.parametrize(
        ("trouble", "message"),
        [
            ({"on_submission": lambda job: "worker" in job.name and setting(reason="QOSMinGRES")(job)}, "QOSMinGRES"),
            ({"hides_jobs": True}, "squeue does not show it"),
            ({"loses_answers": True}, "Try again later"),
            ({"quota": 0}, "Try again later"),
        ],
    )
    def test_a_failure_leaves_no_job(self, site, study_file, cli, trouble, message):
        vars(site).update(trouble)
        refused = cli("submit", study_file())
        assert (refused.returncode, site.queued) == (2, [])
        assert message in refused.stderr


class TestHandOver:
    @pytest.fixture
    def job(self, site, study_file, monkeypatch):
        study = Study.load(study_file(directives=["--clusters=near,far"]))
        monkeypatch.setenv("SLURM_JOB_ID", JobQueue(driver_script(study), results_path(study)).submit().id)
        site.jobs[0].state = "RUNNING"
        return driver_job.DriverJob(study)

    @pytest.fixture
    def ending(self, job, site):
        site.jobs[0].limit = "0:00"
        assert job.time_is_up()
        return job

    def test_the_successor_waits_on_the_same_cluster(self, site, ending):
        assert ending.hand_over(draws_stored=1) == "2"
        assert {"--dependency=afterany:1", "--clusters=far"} <= set(site.jobs[1].arguments)

    def test_a_driver_that_stored_nothing_ends_the_chain(self, site, ending):
        with pytest.raises(UserError, match="Raise driver_walltime"):
            ending.hand_over(draws_stored=0)
        assert len(site.jobs) == 1

    def test_a_lost_answer_gives_one_successor(self, site, ending):
        site.loses_answers = True
        assert ending.hand_over(draws_stored=1) == "2"
        assert [job.state for job in site.jobs] == ["RUNNING", "PENDING"]

    def test_with_a_quota_of_one_job_the_driver_requeues_itself(self, site, ending):
        site.quota = 1
        assert ending.hand_over(draws_stored=1) == "1"
        assert [job.state for job in site.jobs] == ["PENDING"]

    def test_a_controller_that_is_briefly_down_is_waited_for(self, site, clock, ending, monkeypatch):
        site.down = True
        monkeypatch.setattr(clock, "sleep", lambda seconds: setattr(site, "down", seconds < 30))
        assert ending.hand_over(draws_stored=1) == "2"

    def test_the_walltime_is_kept_even_if_slurm_never_answers(self, site, clock, job):
        site.down = True
        assert not job.time_is_up()
        clock.sleep(HOUR - 60)
        assert job.time_is_up()

    def test_squeue_is_seldom_asked_for_the_time_left(self, site, clock, job):
        for _ in range(1500):
            assert not job.time_is_up()
            clock.sleep(1)
        assert site.calls["squeue"] == 1


class TestRequest:
    @pytest.fixture
    def dry_run(self, study_file, cli):
        return lambda **keys: cli("submit", study_file(**keys), "--dry-run").stdout.split("#!/usr/bin/env bash")[1:]

    @staticmethod
    def directives(script):
        return re.findall(r"^#SBATCH (.*)", script, re.MULTILINE)

    @pytest.mark.parametrize("memory", ["--mem-per-cpu=2G", "--mem-per-gpu 2G", "--mem=0"])
    def test_a_directive_replaces_the_one_that_it_contradicts(self, dry_run, memory):
        given = [memory, "-t 5", "--no-requeue"]
        driver, worker = map(self.directives, dry_run(directives=[*given, "-J mine"]))
        assert driver == ["--ntasks=1", "--cpus-per-task=1", *given]
        assert worker == ["-n 1", "--cpus-per-task=1", *given]

    @pytest.mark.parametrize(("keys", "limit"), [({}, None), ({"memory": "2GiB"}, 2**30)])
    def test_workers_get_no_default_limit_below_what_a_directive_asks_for(self, dry_run, keys, limit):
        _, worker = dry_run(cores=2, directives=["--mem-per-cpu=8G"], **keys)
        assert parse_memory_limit(re.search(r"--memory-limit (\S+)", worker)[1], 1, logger=logging.getLogger()) == limit

    def test_any_directive_can_be_left_out(self, dry_run, monkeypatch):
        monkeypatch.setenv("SBATCH_TIMELIMIT", "5")
        driver, worker = dry_run(
            omit_directives=["mem", "-t", "--ntasks", "--cpus-per-task", "--output"], driver_omit_directives="--requeue"
        )
        assert not re.search("SBATCH|--output", worker)
        assert self.directives(driver) == ["--ntasks=1", "--cpus-per-task=1", "--mem=4G", "--time=01:00:00"]

    @pytest.mark.parametrize(
        ("keys", "message"),
        [
            ({"omit_directives": ["--memm"]}, "Did you mean '--mem'"),
            ({"omit_directives": ["-J"]}, "finds its jobs by their name"),
            ({"directives": ["-a 1-9"]}, "--array would keep"),
        ],
    )
    def test_what_cannot_work_is_refused(self, keys, message):
        with pytest.raises(ValueError, match=message):
            Study(data="eeg.zarr", electrodes={}, cluster={"kind": "slurm", **keys})

    def test_a_variable_counts_only_where_the_study_is_silent_and_is_shown(self, dry_run, monkeypatch):
        variables = {"PARTITION": "gpu", "TIMELIMIT": "5", "ACCOUNT": "my $lab", "ARRAY_INX": "1-9", "MEM_PER_CPU": "1"}
        for name, value in variables.items():
            monkeypatch.setenv(f"SBATCH_{name}", value)
        driver, worker = dry_run(driver_queue="long")
        assert ": SBATCH_ACCOUNT='my $lab' sbatch " in driver
        assert ": SBATCH_ACCOUNT='my $lab' SBATCH_PARTITION=gpu sbatch " in worker
        assert "\nexport SBATCH_PARTITION=gpu\n" in driver

    def test_a_hint_and_an_empty_flag_reach_sbatch_unless_the_study_decides(self, study_file, monkeypatch):
        variables = {"SLURM_HINT": "nomultithread", "SBATCH_EXCLUSIVE": "", "SLURM_UMASK": "077"}
        for name, value in (variables | {"SLURM_NTASKS": "9"}).items():
            monkeypatch.setenv(name, value)
        given = []

        def sbatch(command, env, **_):
            given.append({name: value for name, value in env.items() if name.startswith(("SLURM", "SBATCH"))})
            return subprocess.CompletedProcess(command, 0, "", "")

        monkeypatch.setattr(commands, "subprocess", SimpleNamespace(run=sbatch))
        worker_script(Study.load(study_file())).check()
        worker_script(Study.load(study_file(directives=["--hint=multithread", "--exclusive=user"]))).check()
        assert given == [variables, {"SLURM_UMASK": "077"}]
        assert "\nexport SBATCH_EXCLUSIVE=''\n" in driver_script(Study.load(study_file())).text

    def test_the_users_jobqueue_settings_have_no_say(self, dry_run):
        plain = dry_run(cores=8, memory="8GB")
        other_work = {"job-cpu": 48, "job-mem": "200G", "account": "other", "queue": "gpu", "interface": "ib9"}
        other_work |= {"job-extra": ["--exclusive"], "job-directives-skip": ["-t"], "worker-command": "other.worker"}
        with dask.config.set({f"jobqueue.slurm.{key}": value for key, value in other_work.items()}):
            assert dry_run(cores=8, memory="8GB") == plain


class TestWatchdog:
    @pytest.fixture
    def guarded(self, site, study_file, tmp_path, monkeypatch):
        """A watchdog whose scancel logs its first option, and fails while the file ``down`` exists."""
        (tmp_path / "scancel").write_text('#!/bin/sh\ncd "${0%/*}"; echo "$1" >>calls; ! rm down\n')
        (tmp_path / "scancel").chmod(0o755)
        monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
        monkeypatch.setattr(watchdog, "RETRY_SECONDS", 0)
        study = Study.load(study_file(directives=["--clusters=far"]))
        (tmp_path / "keys").mkdir()
        guard = watchdog.Watchdog(JobQueue(worker_script(study), results_path(study)), tmp_path / "keys")
        guard.claim_keys()
        return guard

    def test_it_removes_the_key_and_cancels_until_slurm_answers(self, guarded, tmp_path):
        (tmp_path / "down").touch()
        guarded.release()
        wait_until(lambda: (tmp_path / "calls").read_text() == "--clusters=far\n" * 2, 30)
        assert not (tmp_path / "keys").exists()

    def test_it_leaves_a_later_drivers_key_and_jobs_alone(self, guarded, tmp_path):
        (tmp_path / "keys/owner").write_text("another driver")
        guarded.release()
        assert (tmp_path / "keys").exists()
        assert not (tmp_path / "calls").exists()
