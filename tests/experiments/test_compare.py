import csv
import re
import shutil
import signal
import subprocess
import sys
import time

import psutil
import pytest
from helpers import FIXTURES, assert_same_run, metrics, not_on_windows, train_tiny
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import sparring
from sparring.experiments import _judge
from sparring.experiments._judge import Judge
from sparring.training._persistence.folder import RunFolder

STUDY = """
title = "<script>A study</script>"
games = "connect4"
seeds = 2
updates = 600

[settings]
network = { blocks = 1, channels = 16 }
selfplay = { lanes = 128, moves = 8 }
search.simulations = 8
learning = { batch_size = 64, reuse = 3 }

[measure]
opponents = "solver:simulations=10"
games = 200
points = 3
scaling = 8
tournament_games = 60

[variants]
"=Learns $x^$" = {}
Frozen = { learning.rate = 1e-12 }
Diverges = { learning = { rate = 1e12, optimizer = "sgd" } }
"""


@pytest.fixture(scope="module")
def compared(tmp_path_factory):
    study = tmp_path_factory.mktemp("study") / "study.toml"
    study.write_text(STUDY)
    return study, sparring.compare(study, out=study.with_name("out"), jobs=2)


def rows_of(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def test_a_variant_that_learns_beats_one_that_cannot_and_a_failure_is_survived(compared):
    _, result = compared
    learns, frozen = result.report.standings
    assert learns.final.mean > frozen.final.mean + 0.1 and learns.elo.mean > frozen.elo.mean + 100
    assert learns.head_to_head is None and frozen.head_to_head.mean < 0.4
    assert frozen.area_lead.mean == pytest.approx(frozen.area.mean - learns.area.mean)
    assert (result.runs, result.finished) == (6, 4)
    assert list(result.failures) == ["diverges/connect4/seed-0", "diverges/connect4/seed-1"]
    for run in result.folder.glob("[fl]*/*/seed-?"):
        assert metrics(run)[-2]["updates"] < 600 <= metrics(run)[-1]["updates"]


def test_the_page_stands_alone_and_names_stay_text(compared):
    report = compared[1].report
    page = report.page.read_text(encoding="utf-8")
    assert "<script>" not in page and "learning.rate" in page and "try a lower learning.rate" in page
    assert re.findall(r'(?:src|href)="(.{10})', page) == ["data:image"] * 2
    assert all(file.stat().st_size for file in report.files) and len(report.files) == 6
    curve = [
        row for row in rows_of(report.page.with_name("strength.csv")) if row["variant"] == "'=Learns $x^$"
    ]
    assert sum(float(row["score"]) for row in curve) / 6 == pytest.approx(
        report.standings[0].area.mean, abs=0.01
    )
    assert [round(3 * int(row["evaluations"]) / int(curve[2]["evaluations"])) for row in curve[:3]] == [
        1,
        2,
        3,
    ]


def test_only_what_is_left_is_done_again(compared, cli, tmp_path, monkeypatch):
    study, result = compared
    moved = shutil.copytree(result.folder, tmp_path / "moved")
    assert "2 of 6 runs are left" in cli("compare", study, "--out", moved, "--dry-run").err
    assert "another budget" in cli("compare", study, "--out", moved, "--scale", 2).refusal()
    (tmp_path / "other.toml").write_text('games = "hex"\nminutes = 1')
    assert "holds another study" in cli("compare", "other.toml", "--out", moved).refusal()
    assert "holds no study" in cli("compare", study, "--out", tmp_path).refusal()
    monkeypatch.setattr(Judge, "_player", None)
    assert sparring.report(moved).standings == result.report.standings


@not_on_windows
def test_a_study_that_is_stopped_and_then_crashes_goes_on_to_the_same_run(compared, tmp_path):
    study, out = tmp_path / "study.toml", tmp_path / "out"
    study.write_text(STUDY.partition("Frozen")[0].replace("games = 200", "games = 2"))  # no score is read
    command = [sys.executable, "-m", "sparring", "compare", study, "--out", out, "--seeds", "1"]
    run = RunFolder(out / "learns-x/connect4/seed-0")
    for is_crash in (False, True):
        with psutil.Popen(command, stdout=subprocess.DEVNULL) as process:
            while not (run.agent.exists() and process.children()):
                assert process.poll() is None
                time.sleep(0.01)
            (runner,) = process.children()
            runner.kill() if is_crash else process.send_signal(signal.SIGINT)
        assert process.returncode == 1 and not runner.is_running()
    assert not sparring.report(out).standings
    assert sparring.compare(study, out=out, seeds=1).finished == 1
    assert_same_run(run.path, compared[1].folder / "learns-x/connect4/seed-0")


def test_a_run_in_progress_is_reported_and_nothing_is_overwritten(tmp_path, cli):
    reports = []

    def look(line):
        reports.append(sparring.report(tmp_path / "run", games=4))

    train_tiny(tmp_path / "run", on_iteration=look, iterations=2)
    assert [len(report.standings) for report in reports] == [0, 1]
    assert reports[1].standings[0].final.interval is None
    assert "holds no report" in cli("report", "run", "--out", "run").refusal()
    assert "no run and no study" in cli("report", "run/report").refusal()


def test_an_agent_may_be_deleted_during_the_report(tiny_run, tmp_path, monkeypatch):
    folder, curve = shutil.copytree(tiny_run.folder, tmp_path / "run"), Judge.curve

    def after_thinning(judge, entry):
        shutil.rmtree(folder / "agents")
        return curve(judge, entry)

    monkeypatch.setattr(Judge, "curve", after_thinning)
    assert sparring.report(folder, games=2).standings[0].seeds == 1


def test_the_baseline_stays_when_its_runs_fail_and_two_studies_stay_apart(compared, tmp_path):
    first, second = (shutil.copytree(compared[1].folder, tmp_path / side / "out") for side in "ab")
    for status in first.glob("learns-x/*/*.status"):
        status.write_text("failed: no reason")
    rows = sparring.report(first, second).standings
    assert [(row.variant, row.seeds, row.area_lead) for row in rows] == [
        (name, 2, None) for name in ("a/out: Frozen", "b/out: =Learns $x^$", "b/out: Frozen")
    ]


def test_a_longer_run_is_no_seed_of_a_shorter_one_and_an_old_run_is_read(tmp_path):
    for seed in (0, 1):
        run = train_tiny(tmp_path / str(seed), seed=seed, iterations=1)
    sparring.resume(run.folder, iterations=1)
    shutil.copytree(FIXTURES / "run-v1", tmp_path / "old")
    assert [row.variant for row in sparring.report(tmp_path, games=2).standings] == ["0", "1", "old"]


def test_runs_that_differ_in_their_seed_are_one_variant(tmp_path, cli):
    for name, seed, changes in (("a", 0, {}), ("b", 1, {}), ("c", 0, {"learning.reuse": 1})):
        train_tiny(
            tmp_path / "runs" / name, ["othello:size=4", "othello:size=6"], changes, seed=seed, iterations=1
        )
    rows = cli("report", "runs", "--games", 2, "--opponent", "random", "--json").json()["standings"]
    games = ("all games", "othello:size=4", "othello:size=6")
    assert [(row["game"], row["variant"], row["seeds"]) for row in rows] == [
        (game, *variant) for game in games for variant in (("a", 2), ("c", 1))
    ]


def test_a_stored_study_opens(tmp_path, monkeypatch):
    folder = shutil.copytree(FIXTURES / "study-v1", tmp_path / "study")
    monkeypatch.setattr(Judge, "_player", None)
    result = sparring.compare(folder / "study.toml", out=folder / "out")
    assert (result.finished, result.estimated_seconds) == (1, 0)
    assert result.report.standings[0].final.mean == 0.7


def test_tensorboard_reads_the_metrics(tmp_path):
    run = train_tiny(tmp_path / "run", changes={"tensorboard": True})
    sparring.resume(run.folder, iterations=1)
    events = EventAccumulator(str(run.folder / "tensorboard")).Reload().Scalars("samples")
    assert [(event.step, event.value) for event in events] == [
        (line["iteration"], line["samples"]) for line in metrics(run.folder)
    ]


def test_the_cache_of_matches_notices_another_shipped_agent(monkeypatch, tiny_run):
    game = sparring.load_game("connect4")
    before = [_judge._identity(spec, game) for spec in ("builtin:simulations=8", "solver")]
    monkeypatch.setattr(_judge, "builtin_agent", lambda game: _judge.load_agent(tiny_run.agent))
    after = [_judge._identity(spec, game) for spec in ("builtin:simulations=8", "solver")]
    assert before[0] != after[0] and before[1] == after[1]
