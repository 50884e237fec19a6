"""Training on a user's rules: faults that only good play meets, stalls, and rules that stay in Python."""

import re

import pytest
from helpers import ROOT, assert_same_run, train_tiny

import sparring
from sparring.games._running.plain import PlainRule
from sparring.training._setup.planning import plan
from sparring.training._workers import processes

WRAPPED_NIM = ROOT / "examples" / "wrapped_nim.py"
LADDER = """
import sparring

class Climb(sparring.Rules):
    name, board_shape, action_count, max_moves, plane_count = "climb", (1, 1), 4, 15, 1
    player_count, max_margin, fields = 1, 150, {"height": "int8"}

    def legal(self, state, mask):
        mask[:] = True

    def play(self, state, action):
        state.height += 10 * (action == 2)
        state.is_over = state.ply == 14

    def margin(self, state):
        return state.height

    def observe(self, state, planes):
        planes[0] = state.ply / 15
"""


class Push(sparring.Rules):
    """Each roll adds 1 or 2 to the pot, and a pot above 7 is lost. The best play scores above 6."""

    name, board_shape, action_count, max_moves, plane_count = "push", (1, 10), 2, 30, 1
    player_count, outcome_count, max_margin, fields = 1, 2, 7, {"pot": "int8"}

    def legal(self, state, mask):
        mask[:] = True

    def play(self, state, action):
        state.is_chance, state.is_over = action == 0, action == 1

    def odds(self, state, weights):
        weights[:] = 1

    def resolve(self, state, outcome):
        state.pot += 1 + outcome
        state.is_chance, state.is_over = False, state.pot > 7

    def margin(self, state):
        return state.pot * (state.pot <= 7)

    def observe(self, state, planes):
        planes[0, 0, state.pot] = 1


def test_an_overflow_that_only_good_play_meets_stops_the_run_after_saving(tmp_path, cli):
    (tmp_path / "climb.py").write_text(LADDER)
    sparring.check_game(tmp_path / "climb.py")
    finished = cli("train", "climb.py", "--iterations", "20", "--out", "run")
    assert finished.status == 2 and (tmp_path / "run" / "checkpoint.safetensors").exists()
    moves = re.search(
        r"climb.py, line 12: the field height is int8 and cannot hold 130.* moves: (.*)", finished.err
    )
    assert moves[1].split().count("3") == 13
    (tmp_path / "climb.py").write_text(LADDER.replace("int8", "int16"))
    assert "start a new one --from" in cli("resume", "run", "--iterations", "1").err
    assert cli("train", "climb.py", "--from", "run", "--iterations", "1").status == 0


@pytest.mark.learns
def test_self_play_tries_the_move_that_it_has_given_up(tmp_path):
    run = sparring.train(Push, iterations=50, workers=1, out=tmp_path / "run", settings={"ladder.share": 0})
    assert sparring.score(Push, f"{run.agent}:simulations=0").mean > 6


def test_a_run_without_samples_says_so(tmp_path, caplog):
    class Quit(Push):
        name = "quit"

        def margin(self, state):
            return -state.pot * 1e-9 + 7 * (state.is_over and not state.pot)

    settings = {"method": "td", "td.early_epsilon": 0, "ladder.share": 0}
    sparring.train(Quit, iterations=8, workers=1, out=tmp_path / "run", settings=settings)
    assert caplog.text.count("has stopped learning") == 1


def test_training_holds_its_positions_against_python(tmp_path, monkeypatch):
    call = PlainRule.__call__

    def differently(rule, state, arguments):
        result = call(rule, state, arguments)
        if rule.name == "observe":
            arguments[0][0] += 1
        return result

    with pytest.raises(
        sparring.RulesError, match=r"observe .* differs between compiled rules and plain Python"
    ):
        sparring.train(
            Push,
            minutes=0.5,
            out=tmp_path / "run",
            on_iteration=lambda _: monkeypatch.setattr(PlainRule, "__call__", differently),
        )


def test_rules_in_python_get_a_method_without_search():
    assert plan((WRAPPED_NIM,), None, None, [{"iterations": 1}], None)[1].method == "klent"


def test_processes_play_what_threads_would(tmp_path, monkeypatch):
    monkeypatch.setattr(processes, "_SECONDS_BEFORE_STARTING", float("inf"))
    threads = train_tiny(tmp_path / "threads", WRAPPED_NIM)
    played, play = [], processes.WorkerProcess.play
    monkeypatch.setattr(processes, "_SECONDS_BEFORE_STARTING", 0)
    monkeypatch.setattr(processes.WorkerProcess, "is_ready", lambda worker: not worker.start.exception())
    monkeypatch.setattr(processes.WorkerProcess, "play", lambda *given: played.append(1) or play(*given))
    assert_same_run(threads.folder, train_tiny(tmp_path / "processes", WRAPPED_NIM).folder)
    assert len(played) >= 2
