"""Runs the scenarios of `cluster_scenarios.py` in a network namespace that has loopback and nothing else."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import system_program, train_tiny

from sparring import InputError

SCENARIOS = Path(__file__).with_name("cluster_scenarios.py")


# Ray reads one token in a process's life. Private clusters share theirs, and the nodes need another.
@pytest.mark.parametrize(
    "chosen",
    [
        "test_a_private or two_ranks",
        *(pytest.param(name, marks=pytest.mark.slow) for name in ("sparse or study", "test_nodes")),
    ],
    ids=["private", "further", "nodes"],
)
def test_in_a_network_of_its_own(chosen, tmp_path):
    isolated = [system_program("unshare"), "--net", *(["--map-root-user"] if os.geteuid() else [])]
    if subprocess.run([*isolated, "true"], capture_output=True).returncode and not os.environ.get(
        "SPARRING_NO_SKIPS"
    ):
        pytest.skip("this system allows no network namespace")
    inner = [sys.executable, "-m", "pytest", "-q", "--tb=short", f"--basetemp={tmp_path}"]
    inner += [SCENARIOS, "-k", chosen]
    script = ['"$0" link set lo up && exec "$@"', system_program("ip")]
    done = subprocess.run(
        [*isolated, "sh", "-c", *script, *inner], capture_output=True, text=True, timeout=900
    )
    assert done.returncode == 0, done.stdout[-6000:] + done.stderr[-2000:]


@pytest.mark.parametrize("address", ["", "ray://head:10001", "head", "head:99999"])
def test_what_is_no_address_is_refused_before_anything_is_written(tmp_path, address):
    with pytest.raises(InputError, match="HOST:PORT"):
        train_tiny(tmp_path / "run", ray=address)
    assert not (tmp_path / "run").exists()


def test_the_embedded_default_is_free_of_ray(tmp_path):
    program = "import sys, sparring; sys.modules['ray'] = None; "
    program += "sparring.train('connect4', iterations=1, settings={'selfplay.lanes': 2, 'ladder.share': 0})"
    subprocess.run([sys.executable, "-c", program], cwd=tmp_path, check=True, capture_output=True)
