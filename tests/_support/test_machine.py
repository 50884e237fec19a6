import os

import pytest

from sparring._support import machine


def fake_root(folder, groups, files):
    for name, text in {
        "proc/self/cgroup": groups,
        **{f"sys/fs/cgroup/{k}": v for k, v in files.items()},
    }.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    return folder


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="this system has no affinity masks")
def test_cores_respect_the_affinity():
    before = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(before)})
    try:
        assert machine.core_count() == 1
    finally:
        os.sched_setaffinity(0, before)


@pytest.mark.parametrize(
    ("groups", "files"),
    [
        ("0::/\n", {"memory.max": "123456"}),
        ("0::/pod/box\n", {"pod/memory.max": "123456", "pod/box/memory.max": "max"}),
        ("4:cpu:/\n3:memory:/job\n", {"memory/job/memory.limit_in_bytes": "123456"}),
    ],
)
def test_memory_respects_the_container(tmp_path, groups, files):
    assert machine.memory_bytes(fake_root(tmp_path, groups, files)) == 123456
