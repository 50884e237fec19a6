"""Matches, analyses, the terminal and the page's server, for several players and with secrets."""

import io
import json

import numpy as np
import pytest
from fastapi.testclient import TestClient
from many_games import KUHN, OH_HELL, Lines, Tree

import sparring
from sparring.apps._web import routes
from sparring.apps._web.catalogue import Catalogue
from sparring.apps._web.sealing import sealed


@pytest.fixture(scope="module", params=["klent", "ppo"])
def agent(request, tmp_path_factory):
    settings = {"network.zero_heads": False, "selfplay.lanes": 32, "ladder.share": 0}
    out = tmp_path_factory.mktemp("secrets") / "run"
    return str(sparring.train(KUHN, method=request.param, iterations=1, settings=settings, out=out).agent)


def test_the_seats_rotate_and_the_first_players_payoff_is_counted(tmp_path):
    game, names = sparring.load_game(Lines), ["solver", "random", "uct:simulations=1"]
    result = sparring.match(game, *names, games=30, save=tmp_path / "games.jsonl")
    logged = [json.loads(line) for line in (tmp_path / "games.jsonl").read_text().splitlines()]
    assert [line["players"] for line in logged[:3]] == [np.roll(names, turn).tolist() for turn in range(3)]
    payoffs = [game.position(line["moves"]).payoffs[number % 3] for number, line in enumerate(logged)]
    assert result.payoff == pytest.approx(np.mean(payoffs)) and result.wins == payoffs.count(1) > 20
    assert sparring.review(game, "uct", tmp_path / "games.jsonl", number=2).players == tuple(
        logged[1]["players"]
    )
    seatings = {played.players for played in sparring.match(game, "uct", "random", games=3).played}
    assert len(seatings) == 3 and all(seating.count("uct") == 1 for seating in seatings)
    with pytest.raises(sparring.InputError, match="takes 2 players, or 3, not 4"):
        sparring.match(game, *names, "random")


@pytest.mark.parametrize("rules", [Lines, Tree(shared=True)], ids=["rivals", "partners"])
def test_a_tournament_rates_the_better_player_higher(rules):
    best, worst = sparring.tournament(rules, ["random", "solver"], games=90).ratings
    assert best.player == "solver" and best.elo > worst.elo + 30


def test_a_shared_win_is_no_win():
    result = sparring.match(Tree(shared=True), "minimax:depth=4", "minimax:depth=4", games=3, opening_moves=0)
    assert (result.wins, result.draws) == (0, 3) and result.payoff == pytest.approx(
        Tree(shared=True).table.max()
    )


def test_the_command_takes_a_player_for_each_seat(cli):
    result = cli("match", OH_HELL, "random", "random", "random", "--games", 9, "--json").json()
    assert result["wins"] + result["draws"] + result["losses"] == 9 and -1 < result["payoff"] < 1
    assert "an even share of the wins is 33.3%" in cli("match", OH_HELL, "random", "random", "--games", 3).out


def test_no_option_lets_a_player_see_a_secret(agent, cli):
    searches = [f"{agent}:{option}" for option in ("simulations=5", "search=gumbel", "depth=2")]
    for player in ("uct", "solver", "minimax", *searches):
        assert (
            "hides information, and a search would see it" in cli("match", KUHN, player, "random").refusal()
        )
    assert "no value before one" in cli("analyze", KUHN, agent, "--position", "J").refusal()


@pytest.mark.parametrize("options", ["", ":seconds=0.01", ":level=3"])
def test_the_others_card_changes_nothing_that_an_agent_says_or_does(agent, options, cli):
    for shown in ([], ["--json"]):
        outputs = {
            cli("analyze", KUHN, agent + options, "--position", f"Q {card}", *shown).out for card in "JK"
        }
        assert len(outputs) == 1 and "bet" in min(outputs)
    game = sparring.load_game(KUHN)
    one, other = (
        sparring.load_player(agent + options, game).choose([game.position(f"Q {card}")] * 100)
        for card in "JK"
    )
    assert one == other


def test_an_agent_draws_its_move_by_the_probabilities_that_it_gives(agent):
    player = sparring.load_player(agent, KUHN)
    position = player.game.position("Q J")
    likeliest = player.analyze([position])[0].moves[0]
    share = player.choose([position] * 4000).count(likeliest.move) / 4000
    assert share == pytest.approx(likeliest.probability, abs=0.03) and share < 0.9


def test_the_terminal_shows_the_others_card_only_at_the_end(agent, cli, monkeypatch):
    def play(card, typed):
        monkeypatch.setattr("sys.stdin", io.StringIO(typed))
        return cli("play", KUHN, agent, "--position", f"Q {card}", "--seed", 1).out

    assert play("J", "hint\nmoves\nundo\n") == play("K", "hint\nmoves\nundo\n")
    assert "card   Q   ?" in play("K", "") and "card   Q   K" in play("K", "bet\n")


def test_the_terminal_deals_a_person_in_any_seat_their_own_cards(cli, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.StringIO(""))
    lines = cli("play", f"{OH_HELL}:players=4", "--seat", 3).out.splitlines()
    dealt = lines[1].removeprefix("Chance gives ").split()
    assert [card != "?" for card in dealt] == [False, False, True, False] * 5
    assert lines[0].startswith("You are the third") and lines[3].startswith("The second player plays bid")


@pytest.fixture(scope="module")
def ask(agent):
    client = TestClient(
        routes.build_app(Catalogue([agent], [KUHN]), "127.0.0.1"), base_url="http://127.0.0.1"
    )

    def ask(route, hidden, plain="", people=(0,), **more):
        position, steps = sparring.load_game(KUHN).position(), []
        for move in hidden.split():
            steps.append({"move": sealed(position, people, move)})
            position = position.play(move)
        steps += [{"move": move} for move in plain.split()]
        board = {"game": "kuhn-poker", "steps": steps, "people": people, "player": 0, "nodes": [{}]}
        return client.post(f"/_api/{route}", json=board | more).json()

    return ask


@pytest.mark.parametrize("route", ["position", "analysis", "values", "records/write"])
@pytest.mark.parametrize("plain", ["", "pass", "pass fold", "pass bet"])
def test_the_others_card_changes_no_answer_of_the_server(ask, route, plain):
    one, other = (ask(route, f"Q {card}", plain, ends=[0, 1, 2, 3], viewer=1) for card in "JK")
    assert one == other


def test_the_server_keeps_a_deal_from_the_page_until_the_game_is_over(ask):
    assert ask("position", "Q")["outcomes"] == [] and ask("roll", "Q")["move"] != ask("roll", "Q")["move"]
    view = ask("position", "Q K")
    assert (view["cells"][0], view["history"], len(view["moves"])) == (["Q", "?"], ["Q", "not seen"], 2)
    assert "another player knows" in ask("analysis", "Q K pass")["error"]
    view = ask("position", "Q K pass pass")
    assert (view["cells"][0], view["history"][:2], view["payoffs"]) == (["Q", "K"], ["Q", "K"], [-0.5, 0.5])
    assert ask("records/write", "Q K pass pass")["text"].split()[-4:] == ["Q", "K", "pass", "pass"]


def test_a_sealed_move_opens_for_no_other_people(ask):
    steps = [{"move": ask("roll", "")["move"]}]
    assert "error" not in ask("position", "", steps=steps)
    for people in ((), (1,), (0, 1)):
        assert "sealed for other players" in ask("position", "", people=people, steps=steps)["error"]


def test_people_who_share_a_screen_each_ask_for_their_own_view(ask):
    assert ask("position", "Q K", people=(0, 1))["cells"] == []
    view = ask("position", "Q K", people=(0, 1), viewer=1)
    assert (view["cells"][0], view["moves"]) == (["?", "K"], [])
