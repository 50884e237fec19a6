"""The benchmarks use private parts of the package, so a change there may break them unseen."""

import re
import subprocess
import sys

import pytest
from helpers import ROOT, shared_data


@pytest.mark.slow
def test_the_race_grades_both_trainers(tmp_path):
    rows = min(shared_data("connect4").glob("*.csv")).read_text().splitlines()
    (tmp_path / "few.csv").write_text("\n".join(rows[:20]))
    command = [sys.executable, ROOT / "benchmarks/race.py", "--minutes", "0.5", "--positions", tmp_path]
    table = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stdout
    assert "| Sparring |" in table and "| Pgx and mctx |" in table
    assert (tmp_path / "race.png").exists()


def test_the_gpu_benchmark_runs_on_the_cpu(tmp_path):
    command = [sys.executable, ROOT / "benchmarks/gpu.py", "--device", "cpu", "--quick"]
    table = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stdout
    assert len(re.findall(r"a second \| [1-9][\d,]* \| [1-9][\d,]* \|", table)) == 2
    assert "| 64 | 8 |" in table and "| builtin:simulations=2 | 2 |" in table
