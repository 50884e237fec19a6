"""A user's game file: loading it, checking it, and each kind of bug in it."""

import logging
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import FIXTURES, ROOT, TIC_TAC_TOE, constant_evaluator, train_tiny

import sparring
from sparring import InputError, RulesError, check_game, load_game
from sparring.games._checking import checker
from sparring.records import usual_suffix
from sparring.search import PUCT, RMCTS, UCT, AlphaBeta, Gumbel, Minimax, Solver

NIM = '''
import numpy as np
import sparring

class Nim(sparring.Rules):
    """Take one or two; whoever cannot move loses."""
    name = "nim"
    board_shape = (1, 8)
    action_count = 2
    max_moves = 8
    plane_count = 1
    fields = {"heap": "int8", "spare": ("int8", (2,))}

    def start(self, state):
        state.heap = 7

    def legal(self, state, mask):
        mask[0], mask[1] = state.heap >= 1, state.heap >= 2

    def play(self, state, action):
        state.heap -= action + 1
        if state.heap == 0:
            state.is_over, state.winner = True, state.to_move
        state.to_move = 1 - state.to_move

    def observe(self, state, planes):
        planes[0, 0, state.heap] = 1
'''
MOVE = "state.heap -= action + 1"


def write(tmp_path, source, *changes):
    for old, new in zip(changes[::2], changes[1::2], strict=True):
        assert old in source
        source = source.replace(old, new)
    (tmp_path / "game.py").write_text(source)
    return tmp_path / "game.py"


def line_of(path, text):
    return next(number for number, line in enumerate(path.read_text().split("\n"), 1) if text in line)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "state.heap == 0",
            "state.heap < 0",
            r"no legal move in an unfinished game .* after the moves: [12 ]+$",
        ),
        (MOVE, "pass", r"no end: .* after the moves: [12 ]{15}$"),
        (
            MOVE,
            f"{MOVE}; state.spare[state.ply] = 1",
            r"out-of-bounds access in play \(.*game.py, line 21: .* moves: . . .$",
        ),
        (MOVE, f"{MOVE}; state.spare.flat[state.ply] = 1", r"out-of-bounds access in play"),
        ("planes[0, 0, state.heap] = 1", "planes[0] = np.ones((2, 3))", "wrong shape in observe"),
        ("planes[0, 0, state.heap] = 1", "planes[0, 0, 0] = np.nan", "no number"),
        ("planes[0, 0, state.heap] = 1", "return planes", "return nothing"),
        (MOVE, "state.heap -= 1 + (action and np.random.random() < 0.5)", "non-determinism: play"),
        ("mask[0], mask[1] =", "state.spare[0] = 1; mask[0], mask[1] =", "legal changes the state"),
        (
            "1 - state.to_move",
            "1 + state.to_move",
            r"leaves 2 in to_move, .*game.py, line 24\) after the moves: ",
        ),
        (
            "True, state.to_move",
            "True, 1 + state.to_move",
            r"leaves 2 in winner, .*game.py, line 23\) after the moves: ",
        ),
        (
            "    def start",
            "    def move_name(self, s, a): return 'aA'[a]\n    def start",
            "clashing move names",
        ),
        ("    def start", "    def move_name(self, s, a): return f'take {a}'\n    def start", "not one word"),
        ("    def start", "    board_symmetries = ('mirror',)\n    def start", "false symmetry"),
        ("    max_moves = 8\n", "", "must define max_moves"),
        ("(1, 8)", "8", "wrong shape: board_shape"),
        ('"spare"', '"copy"', "'copy' is taken"),
        ("state.heap = 7", "state.heap = seven", "line 15: NameError"),
        ("def start(self, state):", "def start(self, state)", "line 14: SyntaxError"),
        ("(sparring.Rules)", "", "one subclass"),
        ("    def start", "    history_fields = ('spar',)\n    def start", "'spar', which is no field"),
        ("    def start", "    action_log = 'spare'\n    def start", "action_log does not hold"),
    ],
    ids=range(22),
)
def test_check_names_the_broken_rule(tmp_path, old, new, message):
    with pytest.raises(RulesError, match=message):
        check_game(write(tmp_path, NIM, old, new))


def test_check_finds_a_symmetry_that_only_the_result_breaks(tmp_path):
    source = Path(TIC_TAC_TOE).read_text().replace("plane_count = 2", "plane_count = 2; compiled = False")
    with pytest.raises(RulesError, match=r"false symmetry mirror: .* after the moves: [a-c1-3 ]+$"):
        check_game(write(tmp_path, source, ", [2, 4, 6]]", "]"), games=40)


def test_check_gives_up_on_a_rule_that_does_not_return(tmp_path, monkeypatch):
    monkeypatch.setattr(checker, "STUCK_SECONDS", 0.3)
    changes = (
        MOVE,
        f"{MOVE}; __import__('threading').Event().wait()",
        "    max_moves",
        "    compiled = False\n    max_moves",
    )
    with pytest.raises(RulesError, match="play does not return"):
        check_game(write(tmp_path, NIM, *changes))


def test_training_refuses_a_broken_game_before_it_writes(tmp_path):
    with pytest.raises(RulesError, match="no legal move"):
        train_tiny(tmp_path / "run", write(tmp_path, NIM, "state.heap == 0", "state.heap < 0"))
    assert not (tmp_path / "run").exists()


def test_rules_that_do_not_compile_run_slowly_and_name_the_line(tmp_path, caplog):
    path = write(
        tmp_path,
        NIM,
        MOVE,
        "state.heap -= int(Fraction(action + 1))",
        "import numpy",
        "from fractions import Fraction\nimport numpy",
    )
    with caplog.at_level(logging.WARNING):
        report = check_game(path, games=20)
    assert not report.compiled and f"{path.name}, line {line_of(path, 'Fraction(')}" in caplog.text
    assert train_tiny(tmp_path / "run", path).iterations == 3
    player = sparring.load_player("solver", path)
    assert player.choose([player.game.position()]) == ["1"]


@pytest.mark.parametrize(("moves", "winner"), [("1 2 2 2", 1), ("1 1 1 2 2", 0)])
def test_the_stuck_player_loses_on_either_side(tmp_path_factory, moves, winner):
    game = load_game(write(tmp_path_factory.getbasetemp(), NIM))
    assert game.position(moves).winner == winner


def test_a_game_that_can_cycle_ends_at_its_move_limit(tmp_path):
    game = load_game(write(tmp_path, NIM, MOVE, "state.heap -= action", "max_moves = 8", "max_moves = 3000"))
    end = game.position("1 " * 3000)
    assert (end.is_over, end.winner) == (True, None)

    def only_shuffle(planes, legal):
        return np.where([True, False], 0, -np.inf) * np.ones(legal.shape), constant_evaluator(planes, legal)[
            1
        ]

    searches = [kind(game, only_shuffle) for kind in (PUCT, Gumbel, RMCTS)] + [UCT(game), Solver(game)]
    for search in searches:
        assert np.isfinite(search.run(game.start_states(1), simulations=3500).values).all()
    assert Minimax(game, 5).run(game.position("1 " * 2998).state[None]).values[0] == 0


def test_an_agent_needs_its_game_file_and_notices_changed_rules(tmp_path, caplog):
    path = write(tmp_path, NIM)
    run = train_tiny(tmp_path / "run", path)
    with pytest.raises(InputError, match="name its file again"):
        sparring.load_player(run.agent)
    write(tmp_path, NIM + "# a remark\n")
    assert sparring.load_player(run.agent, path).choose([load_game(path).position("2 2 2")]) == ["1"]
    assert "has been edited" in caplog.text
    write(tmp_path, NIM, "True, state.to_move", "True, 1 - state.to_move")
    for use in (
        lambda: sparring.load_player(run.agent, path),
        lambda: sparring.resume(run.folder, iterations=1),
    ):
        with pytest.raises(InputError, match="have changed"):
            use()


@pytest.mark.slow
def test_the_tic_tac_toe_agent_never_loses(tmp_path):
    """Against every possible line of play, so against perfect play too."""
    run = sparring.train(TIC_TAC_TOE, iterations=25, out=tmp_path / "run", settings={"ladder.share": 0})
    player = sparring.load_player(f"{run.agent}:simulations=16,prove=false", TIC_TAC_TOE)
    ends = 0
    for side in (0, 1):
        positions = {player.game.position()}
        while positions:
            own = [position for position in positions if position.to_move == side]
            after = {position.play(move) for position, move in zip(own, player.choose(own), strict=True)}
            after |= {
                position.play(move) for position in positions - set(own) for move in position.legal_moves()
            }
            assert all(position.winner != 1 - side for position in after)
            positions = {position for position in after if not position.is_over}
            ends += len(after - positions)
    assert ends > 100


def test_an_installed_package_adds_a_game(tmp_path, monkeypatch, cli):
    (tmp_path / "heaps.py").write_text(NIM)
    (tmp_path / "heaps-1.dist-info").mkdir()
    (tmp_path / "heaps-1.dist-info" / "METADATA").write_text(
        "Metadata-Version: 2.1\nName: heaps\nVersion: 1\n"
    )
    (tmp_path / "heaps-1.dist-info" / "entry_points.txt").write_text("[sparring.games]\nnim = heaps:Nim\n")
    monkeypatch.syspath_prepend(tmp_path)
    assert "nim" in [game["name"] for game in cli("games", "--json").json()["games"]]
    assert load_game("nim").position("2").legal_moves() == ["1", "2"]


def test_the_tutorial_builds_a_game_that_passes(tmp_path):
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / "own-game.md").read_text(), re.DOTALL)
    assert check_game(write(tmp_path, "\n".join(blocks))).symmetries == 1


def test_openspiels_flattened_board_is_unfolded_but_not_for_a_released_run(tmp_path):
    spec = "openspiel:gomoku(size=4,connect=3)"
    game = sparring.load_game(spec)
    planes = game.observations(game.step(game.start_states(1), np.array([6])))[0]
    assert planes.shape == (4, 4, 4) and any(np.argwhere(plane).tolist() == [[1, 2]] for plane in planes)
    run = shutil.copytree(FIXTURES / "run-v2-flat-board", tmp_path / "run")
    result = sparring.match(spec, f"{run}:simulations=2", "random", games=2)
    assert result.wins + result.draws + result.losses == 2
    assert sparring.resume(run, iterations=1).iterations == 2
    assert (
        sparring.train(spec, from_agent=run, iterations=1, out=tmp_path / "more", workers=1).iterations == 1
    )


def test_an_openspiel_game_trains_and_plays(tmp_path):
    pytest.importorskip("pyspiel")
    spec = "openspiel:breakthrough(rows=5,columns=4)"
    player = sparring.load_player(f"{train_tiny(tmp_path / 'run', spec).agent}:simulations=4")
    result = sparring.match(spec, player, "random", games=4)
    assert result.wins + result.losses == 4


@pytest.mark.parametrize(
    ("name", "reason"),
    [
        ("mfg_crowd_modelling", "not supported"),
        ("kuhn_poker(players=9)", "9 players"),
        ("breaktrough", "did you mean 'breakthrough'"),
        ("breakthrough(size=3)", "cannot load"),
    ],
)
def test_other_openspiel_games_are_refused(cli, name, reason):
    pytest.importorskip("pyspiel")
    assert reason in cli("check", f"openspiel:{name}").refusal()


def test_a_game_file_in_utf_16_is_explained(tmp_path):
    (tmp_path / "nim.py").write_text(NIM, encoding="utf-16")
    with pytest.raises(InputError, match="save it as UTF-8"):
        load_game(tmp_path / "nim.py")


@pytest.mark.parametrize("name", ["othello", "go"])
def test_a_built_in_games_name_brings_none_of_its_formats(tmp_path, name):
    game = load_game(write(tmp_path, NIM, '"nim"', f'"{name}"'))
    assert usual_suffix(game) == ".txt"
    with pytest.raises(InputError, match="a GTP engine plays"):
        sparring.load_player("gtp:no-such-engine", game)


LISTS = """
    def write_action_list(self, state, actions):
        actions[0], actions[1] = 0, 1
        return min(2, state.heap)

    def write_input_list(self, state, inputs, values):
        inputs[0], values[0] = state.heap, 1
        return 1
"""


@pytest.mark.parametrize("compiled", [True, False])
def test_a_game_may_list_its_actions_and_its_inputs(tmp_path, compiled):
    game = load_game(write(tmp_path, NIM + LISTS + f"\n    compiled = {compiled}\n"))
    assert check_game(game, games=10).compiled == compiled
    result = AlphaBeta(game, constant_evaluator).run(game.start_states(1), simulations=1000)
    assert (result.actions[0], result.values[0]) == (0, 1)  # it leaves a multiple of three


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("min(2, state.heap)", "2", "write_action_list and legal disagree after the moves"),
        (
            "actions[1] = 0, 1",
            "actions[1] = 0, 2",
            "write_action_list lists a number that is not from 0 to 1",
        ),
        ("= state.heap, 1", "= state.heap, 2", "write_input_list and observe disagree"),
        ("= state.heap, 1", "= state.heap + 9, 1", "write_input_list lists a number that is not from 0 to 8"),
    ],
)
def test_a_wrong_list_is_found(tmp_path, old, new, message):
    with pytest.raises(RulesError, match=message):
        check_game(write(tmp_path, NIM + LISTS, old, new), games=10)


def test_a_subclass_that_changes_a_rule_does_not_inherit_its_list():
    class Blind(type(load_game("animal-shogi").rules)):
        def observe(self, state, planes):
            planes[0, 0, 1] = state.to_move

    table = sparring.games.Game(Blind()).table
    assert table.write_action_list and not table.write_input_list


def test_a_fault_deep_in_a_search_is_told_with_moves_that_lead_there(tmp_path):
    source = (ROOT / "examples" / "mancala.py").read_text()
    path = write(
        tmp_path,
        source,
        "def play(self, state, action):",
        "def play(self, state, action):\n        assert state.ply < 25",
    )
    with pytest.raises(RulesError, match=r"AssertionError.* after the moves") as caught:
        sparring.match(path, "minimax:depth=3", "random", games=4)
    *before, last = str(caught.value).rpartition("moves: ")[2].split()
    with pytest.raises(RulesError, match="AssertionError"):
        load_game(path).position(" ".join(before)).play(last)
    assert len(before) == 25
