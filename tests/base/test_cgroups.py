"""Limits as Slurm, Docker and systemd set them, in folders laid out as the kernel's are."""

import math

import pytest

from bnm_bempp._base.resources import room_in_groups

GB, HELD = 10**9, 10**8
UNLIMITED = 9223372036854771712


def machine(folder, membership, mount, files):
    root = folder / "control groups"
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(f"{text}\n")
    (folder / "cgroup").write_text(membership)
    shown, system = mount
    point = str(root).replace(" ", "\\040")
    (folder / "mountinfo").write_text(
        f"20 1 8:1 / / rw - ext4 /dev/sda1 rw\n30 20 0:26 {shown} {point} rw shared:4 - {system}\n"
    )
    return folder


def test_a_limit_above_the_own_group_counts_all_that_is_below_it_but_not_cached_files(tmp_path):
    files = {
        "slurm/job_7/memory.max": 4 * GB,
        "slurm/job_7/memory.current": 3 * GB,
        "slurm/job_7/memory.stat": f"anon {GB}\nactive_file {GB}\ninactive_file {GB}",
        "slurm/job_7/step_0/memory.max": "max",
        "slurm/job_8/memory.max": GB,
        "slurm/memory.max": 50 * GB,
    }
    process = machine(tmp_path, "0::/slurm/job_7/step_0\n", ("/", "cgroup2 cgroup2 rw"), files)
    assert room_in_groups(HELD, process) == 3 * GB


@pytest.mark.parametrize(("shown", "job"), [("/", "docker/abc/"), ("/docker/abc", "")])
def test_version_1_on_a_host_and_in_a_container(tmp_path, shown, job):
    files = {
        f"{job}memory.limit_in_bytes": 2 * GB,
        f"{job}memory.usage_in_bytes": GB,
        f"{job}memory.stat": f"inactive_file 5\ntotal_inactive_file {GB // 2}",
        f"{job}task/memory.limit_in_bytes": UNLIMITED,
    }
    membership = "5:cpu,cpuacct:/other\n4:memory:/docker/abc/task\n0::/\n"
    process = machine(tmp_path, membership, (shown, "cgroup cgroup rw,memory"), files)
    assert room_in_groups(HELD, process) == 1.5 * GB


def test_without_the_groups_use_the_process_counts_alone(tmp_path):
    process = machine(tmp_path, "0::/\n", ("/", "cgroup2 cgroup2 rw"), {"memory.max": GB})
    assert room_in_groups(HELD, process) == GB - HELD


def test_another_system_has_no_limit(tmp_path):
    assert room_in_groups(HELD, tmp_path) == math.inf
