import pytest

from ncdcluster import UserError
from ncdcluster.eeg import limits

VERSION_1 = "5:cpu,cpuacct:/other\n4:memory:/slurm/job_7/step_batch\n1:name=systemd:/\n0::/\n"
UNLIMITED = "9223372036854771712"


@pytest.mark.parametrize(
    ("groups", "files"),
    [
        ("0::/job_7/step\n", {"job_7/step/memory.max": "max", "job_7/memory.max": "1000000"}),
        (
            VERSION_1,
            {
                "memory/slurm/job_7/step_batch/memory.limit_in_bytes": UNLIMITED,
                "memory/slurm/job_7/memory.limit_in_bytes": "1000000",
                "memory/other/memory.limit_in_bytes": "1",
            },
        ),
        (VERSION_1, {"memory/memory.limit_in_bytes": "1000000"}),
    ],
    ids=["version 2", "version 1", "version 1 in a container"],
)
def test_a_control_groups_memory_limit_counts(tmp_path, monkeypatch, groups, files):
    contents = {"proc/self/cgroup": groups} | {f"sys/fs/cgroup/{name}": f"{limit}\n" for name, limit in files.items()}
    for name, text in contents.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(limits, "SYSTEM_ROOT", tmp_path)
    limits.require_memory("run.edf", 1_000_000)
    with pytest.raises(UserError, match="would need"):
        limits.require_memory("run.edf", 1_000_001)
