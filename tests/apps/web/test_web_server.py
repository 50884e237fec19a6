import threading

import pytest
from fastapi.testclient import TestClient
from helpers import MANCALA

from sparring import InputError
from sparring.apps._web import routes
from sparring.apps._web.catalogue import Catalogue
from sparring.arena import Player

OWN = "http://127.0.0.1:8765"
QUESTION = {"game": "connect4", "steps": [{"move": move} for move in "121212"], "player": 0}


@pytest.fixture(scope="module")
def client(tiny_run):
    """It calls the application in this process, with no socket."""
    return TestClient(
        routes.build_app(Catalogue([str(tiny_run.folder)], [MANCALA]), "127.0.0.1"), base_url=OWN
    )


def test_a_scripts_type_does_not_come_from_the_system(client, monkeypatch):
    monkeypatch.setattr("starlette.responses.guess_type", lambda path: ("text/plain", None))
    assert client.get("/main.js").headers["content-type"].startswith("text/javascript")
    assert client.get("/").headers["content-type"].startswith("text/html")


def test_a_checkpoint_finds_the_win_and_its_line(client):
    assert client.post("/_api/move", json=QUESTION | {"iteration": 1}).json() == {"move": "1"}
    threat = QUESTION | {"steps": [{"move": move} for move in "3344"], "simulations": 2000}
    for player in (0, 1):
        best = client.post("/_api/analysis", json=threat | {"player": player}).json()["lines"][0]
        assert best["value"] == 1 and best["moves"][0] in "25"


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"host": "other.test:8765"}, 403),
        ({"host": "127.0.0.1.other.test"}, 403),
        ({"origin": "http://other.test"}, 403),
        ({"origin": "http://127.0.0.1:1"}, 403),
        ({"origin": "null"}, 403),
        ({"content-type": "text/plain"}, 415),
        ({"content-length": "20000000"}, 413),
        ({"origin": OWN}, 200),
        ({"host": "localhost:8765"}, 200),
    ],
)
def test_only_its_own_page_is_served(client, headers, status):
    assert client.post("/_api/move", json=QUESTION, headers=headers).status_code == status


@pytest.mark.parametrize(
    "changes",
    [
        {"game": MANCALA},
        {"game": "openspiel:chess"},
        {"player": "gtp:true"},
        {"player": -1},
        {"player": 99},
        {"iteration": 2},
        {"iteration": "../agent"},
        {"simulations": 10_001},
        {"options": {"width": "999"}},
        {"game": "othello", "steps": []},
        {"steps": [{"move": "9"}]},
        {"steps": [{"move": "1", "player": 0}]},
        {"steps": [{}]},
        {"game": "go", "steps": [{"player": 0, "stones": "12"}], "player": 1},
        {"steps": [{"move": "1"}] * 5001},
    ],
    ids=range(15),
)
def test_a_request_reaches_only_what_was_named(client, changes):
    response = client.post("/_api/move", json=QUESTION | changes)
    assert response.status_code == 400 and "\n" not in response.json()["error"]


def test_only_the_page_is_on_offer(client):
    assert "default-src 'self'" in client.get("/").headers["content-security-policy"]
    assert {client.get(path).status_code for path in ("/%2e%2e/routes.py", "/docs", "/openapi.json")} == {404}


def test_searches_are_capped_and_block_nothing_else(client, monkeypatch):
    begun, release, summarise = threading.Semaphore(0), threading.Event(), Player.summarise

    def slow(*arguments, **budget):
        begun.release()
        release.wait(60)
        return summarise(*arguments, **budget)

    monkeypatch.setattr(Player, "summarise", slow)
    with client:  # one event loop for all, as in the server
        waiting = [
            threading.Thread(target=client.post, args=("/_api/move",), kwargs={"json": QUESTION})
            for _ in range(routes.MAX_SEARCHES)
        ]
        for thread in waiting:
            thread.start()
            assert begun.acquire(timeout=60)
        statuses = [
            client.post(f"/_api/{route}", json=QUESTION).status_code for route in ("move", "position")
        ]
        release.set()
        for thread in waiting:
            thread.join()
        assert statuses == [429, 200] and client.post("/_api/move", json=QUESTION).status_code == 200


@pytest.mark.parametrize("player", ["nobody", "uct:depth=3", "gtp:no-such-engine"])
def test_a_bad_player_is_refused_at_the_start(player):
    with pytest.raises(InputError):
        Catalogue([player], [])
