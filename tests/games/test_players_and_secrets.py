"""The contract for any number of players, and for what they may not know."""

import numpy as np
import pyspiel
import pytest
from helpers import ROOT, random_states, shared_data
from many_games import KUHN, OH_HELL, Guess, Lines, Tokens, Tree

import sparring
from sparring.games import random_actions


@pytest.mark.parametrize("players", [1, 2, 3, 8])
def test_the_winner_gets_1_and_the_others_share_the_loss(players):
    position = sparring.load_game(Tokens(players, count=5)).position("2")
    assert position.payoffs == [0] * players
    payoffs = position.play("3").payoffs
    assert payoffs.pop(1 % players) == 1 and payoffs == pytest.approx(
        [-1 / max(1, players - 1)] * (players - 1)
    )


def test_the_rules_own_payoffs_are_what_python_gives():
    game = sparring.load_game(Tree(players=4))
    assert game.is_compiled and game.position("3 1 2 2").payoffs == pytest.approx(game.rules.table[58])
    assert len(sparring.check_game(game).payoffs) == 4


class Greedy(Tree):
    def payoffs(self, state, out):
        out[0] = 2


class Skipping(Tokens):
    def play(self, state, action):
        super().play(state, action)
        state.to_move %= 2


class Overrunning(Tokens):
    def play(self, state, action):
        super().play(state, action)
        state.to_move += 1


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        (Greedy(), r"payoffs gives \[2.0, 0.0, 0.0\], and each must be from -1 to 1"),
        (Skipping(), "the third player never moves; player_count is 3"),
        (Overrunning(), "play leaves 3 in to_move, and the last player is 2"),
        (Tokens(players=9), "player_count must be from 1 to 8, not 9"),
    ],
)
def test_a_fault_of_the_seats_is_named(rules, message):
    with pytest.raises(sparring.RulesError, match=message):
        sparring.check_game(rules)


def test_each_player_has_a_letter_and_a_colour_by_default():
    drawing = sparring.load_game(Lines(players=4)).position("a1 b1 c1 d1").drawing()
    assert drawing.cells[0] == list("XOYZ.") and list(drawing.owners.values()) == [0, 1, 2, 3]


class Blind(Guess):
    """Nobody sees the card."""

    def observe(self, state, planes):
        planes[0] = state.to_move


class Sealed(Guess):
    """The second player chooses the card, as in a move that is made at the same time."""

    outcome_count = 0

    def start(self, state):
        state.to_move = 1

    def legal(self, state, mask):
        mask[:] = True

    def play(self, state, action):
        state.card = action if state.to_move else state.card
        super().play(state, action)


class Solo(Blind):
    player_count = 1

    def resolve(self, state, outcome):
        state.card, state.is_chance = outcome, False

    def play(self, state, action):
        state.is_over, state.winner = True, 0 if action == state.card else -1


@pytest.mark.parametrize("rules", [Guess, Blind, Sealed, Solo])
def test_an_undeclared_secret_stops_check_and_train_with_its_field_and_the_mend(rules, tmp_path):
    message = "a secret: the field card .* player's planes .* set hides_information = True"
    with pytest.raises(sparring.RulesError, match=message):
        sparring.check_game(rules)
    with pytest.raises(sparring.RulesError, match=message):
        sparring.train(rules, iterations=1, out=tmp_path / "run")


@pytest.mark.parametrize(("file", "field"), [(KUHN, "cards"), (OH_HELL, "places")])
def test_the_examples_would_be_caught_without_their_declaration(file, field, tmp_path):
    (tmp_path / "open.py").write_text(
        ROOT.joinpath(file).read_text().replace("    hides_information = True\n", "")
    )
    with pytest.raises(sparring.RulesError, match=f"a secret: the field {field}"):
        sparring.check_game(tmp_path / "open.py")
    assert sparring.check_game(file).compiled


def test_the_guessing_game_that_once_cheated_is_caught():
    with pytest.raises(sparring.RulesError, match="a secret: the field secret"):
        sparring.check_game(shared_data("rules/cards.py"))


class Unrepeated(Tokens):
    """Nobody may take as many as the player before, and the planes do not show the log that tells it."""

    fields = {"left": "int8", "log": ("int8", (40,))}

    def legal(self, state, mask):
        super().legal(state, mask)
        if state.ply and state.left > 1:
            mask[state.log[state.ply - 1]] = False

    def play(self, state, action):
        state.log[state.ply] = action
        super().play(state, action)


class Decorated(Guess):
    """The card changes nothing."""

    def play(self, state, action):
        state.is_over, state.winner = state.to_move == 0, -1 if state.to_move else action % 2
        state.to_move = 0


@pytest.mark.parametrize("rules", [Unrepeated(count=15), Decorated()])
def test_history_or_trifles_that_the_planes_leave_out_are_no_secret(rules):
    assert sparring.check_game(rules).games == 200


class Declared(Guess):
    hides_information = True


def test_a_secret_that_people_would_be_shown_gets_a_warning(caplog):
    sparring.check_game(Declared)
    assert "the field card" in caplog.text and "Add is_seen_by" in caplog.text


def test_without_draw_for_a_player_sees_no_more_than_their_planes():
    game = sparring.load_game(Declared)
    for moves in ("{}", "{} a1"):
        assert len({repr(game.position(moves.format(card)).drawing(0)) for card in "1234"}) == 1
    assert game.position("3").drawing(1).cells == [[".", ".", "0", "."]]
    assert game.position("3 a1 a1").drawing(0).notes == ["card: 2"]


def test_our_kuhn_poker_is_openspiels():
    game, waiting = sparring.load_game(KUHN), [pyspiel.load_game("kuhn_poker").new_initial_state()]
    views = {}
    for theirs in waiting:
        waiting += map(theirs.child, theirs.legal_actions())
        position = game.position()
        for action in theirs.history():
            position = position.play(position.move_name(action))
        assert list(position.move_names) == theirs.legal_actions()
        assert [2 * payoff for payoff in position.payoffs] == theirs.returns()
        if theirs.is_player_node():
            views[theirs.information_state_string(), game.observations(position.state[None]).tobytes()] = 1
    assert len(views) == len({planes for _, planes in views}) == 12


@pytest.mark.parametrize("players", [3, 5])
def test_in_oh_hell_the_others_cards_change_nothing_that_a_player_sees(players):
    game, rng = sparring.load_game(f"{OH_HELL}:players={players}"), np.random.default_rng(0)
    states = np.concatenate([random_states(game, 4, moves, seed=moves) for moves in range(0, 4 * players, 2)])
    changed = states.copy()
    for record in changed.view(game.dtype)[:, 0]:
        unseen = (record["places"] >= -1) & (record["places"] != record["to_move"])
        record["places"][unseen] = rng.permutation(record["places"][unseen])
    assert (states != changed).any(axis=1).all()
    assert (game.observations(states) == game.observations(changed)).all()
    assert (game.legal_masks(states) == game.legal_masks(changed)).all()
    for pair in zip(states, changed, strict=True):
        one, other = (sparring.Position(game, state) for state in pair)
        assert one.drawing(one.to_move) == other.drawing(one.to_move) and one.drawing() != other.drawing()


@pytest.mark.parametrize(
    ("name", "is_hidden"),
    [
        ("kuhn_poker(players=3)", True),
        ("liars_dice", True),
        ("matrix_rps", True),
        ("goofspiel(num_cards=3,players=3)", True),
        ("tiny_hanabi", True),
        ("pig(players=3,winscore=8)", False),
    ],
)
def test_openspiels_games_give_its_own_returns(name, is_hidden):
    game, theirs = sparring.load_game(f"openspiel:{name}"), pyspiel.load_game_as_turn_based(name)
    assert (game.player_count, game.hides_information) == (theirs.num_players(), is_hidden)
    rng, most = np.random.default_rng(0), max(-theirs.min_utility(), theirs.max_utility())
    for _ in range(5):
        states, state = game.start_states(1), theirs.new_initial_state()
        while not state.is_terminal():
            choices = game.odds(states) > 0 if state.is_chance_node() else game.legal_masks(states)
            assert np.flatnonzero(choices).tolist() == state.legal_actions()
            assert state.is_chance_node() or game.to_move(states)[0] == state.current_player()
            state.apply_action((actions := random_actions(choices, rng))[0])
            states = game.step(states, actions)
        assert game.is_over(states)[0] and most * game.payoffs(states)[0] == pytest.approx(state.returns())
    sparring.check_game(game, games=4)


def test_a_move_made_at_the_same_time_is_not_seen():
    game = sparring.load_game("openspiel:matrix_rps")
    replies = [game.position(move) for move in game.position().legal_moves()]
    assert len(replies) == 3 and not game.position().is_seen_by(1)
    assert len({(game.observations(own.state[None]).tobytes(), repr(own.drawing(1))) for own in replies}) == 1


class WrappedTokens(sparring.ObjectRules):
    name, board_shape, plane_count, max_moves, moves, player_count = "wrapped", (1, 8), 1, 8, (1, 2), 3

    def new_game(self):
        return []

    def legal_moves(self, game):
        return self.moves

    def make_move(self, game, move):
        game.append(move)

    def player(self, game):
        return len(game) % 3

    def result(self, game):
        return [sum(game[seat::3]) / 4 for seat in range(3)] if len(game) == 4 else None

    def fill_planes(self, game, planes):
        planes[0, 0, : len(game)] = game


def test_a_wrapped_object_gives_a_payoff_for_each_player():
    assert sparring.load_game(WrappedTokens).position("2 1 2 2").payoffs == [1, 0.25, 0.5]
    sparring.check_game(WrappedTokens, games=8)
