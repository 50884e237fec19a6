"""The page's requests. The server keeps no game: each request carries its moves."""

import contextlib
import dataclasses
import functools
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from fastapi import Body, FastAPI, Query, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse, Response
from fastapi.staticfiles import StaticFiles
from pydantic import BaseModel, Field

from sparring._support.errors import EngineError, EvaluatorError, InputError, quote
from sparring._support.machine import core_count
from sparring.apps._web.catalogue import Catalogue, caveat_on_builtin
from sparring.apps._web.guard import Guard
from sparring.apps._web.runs import run_view
from sparring.apps._web.sealing import has_seals, sealed, walk_sealed
from sparring.apps._web.views import board_view, counted_view
from sparring.arena import TOP_LEVEL, EnginePlayer, SearchSummary, engine_protocol, move_as_people_do
from sparring.games import MAX_PLAYERS, Position, conventions_of, open_options
from sparring.records import (
    MAX_STEPS,
    MAX_STEPS_WITH_CHANCE,
    Node,
    Step,
    Walk,
    fold,
    parse_any_record,
    unfold,
    writer_for,
)

MAX_SIMULATIONS = 10_000
MAX_SECONDS = 30.0  # of any one search, whatever its simulations
MAX_SEARCHES = min(16, 2 + core_count())
MAX_VALUES = 8  # positions in one request for the graph

_MEDIA_TYPES = {
    ".html": "text/html; charset=utf-8",
    ".css": "text/css; charset=utf-8",
    ".js": "text/javascript; charset=utf-8",
    ".svg": "image/svg+xml",
}

Word = Annotated[str, Field(max_length=200)]
Seat = Annotated[int, Field(ge=0, lt=MAX_PLAYERS)]


class Board(BaseModel):
    game: Word
    options: Annotated[dict[Word, Word], Field(max_length=32)] = {}
    steps: Annotated[list[Step], Field(max_length=MAX_STEPS_WITH_CHANCE)] = []
    flipped: Annotated[list[Word], Field(max_length=1000)] = []  # Go: stones whose marking the user changed
    people: Annotated[set[Seat], Field(max_length=MAX_PLAYERS)] = set()  # the seats that they have
    viewer: Seat | None = None  # the one of them who is looking


class Question(Board):
    player: int
    iteration: int | None = None
    simulations: Annotated[int, Field(ge=1, le=MAX_SIMULATIONS)] | None = None
    level: Annotated[int, Field(ge=1, le=TOP_LEVEL)] | None = None


class GraphQuestion(Question):
    ends: Annotated[list[Annotated[int, Field(ge=0)]], Field(max_length=MAX_VALUES)]  # counts of steps


class PlayedGame(Board):
    """Its steps are those of its main line."""

    nodes: Annotated[list[Node], Field(min_length=1, max_length=MAX_STEPS_WITH_CHANCE + 3 * MAX_STEPS)]
    players: Annotated[tuple[Word, ...], Field(min_length=1, max_length=MAX_PLAYERS)] = ("", "")
    result: Word = ""
    resigned: Literal[0, 1] | None = None


class _BusyError(Exception):
    pass


class _PageFiles(StaticFiles):
    """Windows' registry may call a script plain text, and the browser would then not run it."""

    def file_response(self, full_path: Any, *arguments: Any, **keywords: Any) -> Response:
        response = super().file_response(full_path, *arguments, **keywords)
        response.headers["content-type"] = _MEDIA_TYPES[Path(full_path).suffix]
        return response


def build_app(catalogue: Catalogue, host: str) -> Guard:
    app = FastAPI(openapi_url=None)  # its documentation pages would load from a CDN
    searches = threading.BoundedSemaphore(MAX_SEARCHES)

    @contextlib.contextmanager
    def a_turn_to_search() -> Iterator[None]:
        if not searches.acquire(blocking=False):
            raise _BusyError
        try:
            yield
        finally:
            searches.release()

    def walked(board: Board) -> Walk:
        game = catalogue.game(board.game, board.options)
        board.people &= set(range(game.player_count))  # the page learns from the answer how many there are
        return walk_sealed(game, board.steps, sorted(board.people))

    def may_see(board: Board, position: Position) -> bool:
        """Whether the people may know what the player to move knows."""
        return not (has_seals(board.steps) and board.people) or position.to_move in board.people

    def summarise(question: Question, position: Position, scores_every_move: bool = False) -> SearchSummary:
        player = catalogue.player(question.player, question.iteration, position.game, question.level)
        counts = catalogue.entry(question.player).counts_simulations and not position.game.hides_information
        simulations = question.simulations if counts else None
        if simulations:  # the strong levels take the same time with either engine, and the weak stay weak
            simulations *= min(simulations, player.simulation_worth)
        return player.summarise(
            position, simulations=simulations, within=MAX_SECONDS, scores_every_move=scores_every_move
        )

    @app.get("/_api/catalogue")
    def _catalogue() -> dict:
        players = [
            {
                "name": entry.spec,
                "games": entry.games,
                "boards": entry.boards,
                "is_run": bool(entry.run),
                "is_agent": entry.is_agent,
                "is_advanced": not (entry.is_agent or catalogue.is_named(entry)),
                "counts_simulations": entry.counts_simulations,
                "analyses": not (engine_protocol(entry.spec) or entry.spec.lower().startswith("random")),
            }
            for entry in catalogue.entries
        ]
        return {"games": catalogue.games(), "players": players, "max_values": MAX_VALUES}

    @app.post("/_api/position")
    def _position(board: Board) -> dict:
        found = walked(board)
        view = board_view(found, sorted(board.people), board.viewer) | counted_view(
            found.final, board.flipped
        )
        return view | {"caveat": caveat_on_builtin(found.final.game)}

    @app.post("/_api/move")
    def _move(question: Question) -> dict:
        with a_turn_to_search():
            position = walked(question).final
            player = catalogue.player(question.player, question.iteration, position.game, question.level)
            if isinstance(player, EnginePlayer):
                return {"move": player.choose([position])[0]}
            if conventions_of(position.game.rules).is_editable:
                return {"move": move_as_people_do(position, functools.partial(summarise, question))}
            return {"move": sealed(position, sorted(question.people), summarise(question, position).choice)}

    @app.post("/_api/roll")
    def _roll(board: Board) -> dict:
        """For a game whose odds and outcomes the page may not know."""
        position = walked(board).final
        if not position.is_chance:
            raise InputError("chance is not next")
        return {"move": sealed(position, sorted(board.people), position.roll().moves[len(position.moves)])}

    @app.post("/_api/analysis")
    def _analysis(question: Question) -> dict:
        with a_turn_to_search():
            position = walked(question).final
            if not may_see(question, position):
                raise InputError("an analysis would show what another player knows")
            found = summarise(question, position, scores_every_move=True)
            return {"value": found.value, "lines": [line._asdict() for line in found.lines]}

    @app.post("/_api/values")
    def _values(question: GraphQuestion) -> list[dict]:
        """The values, in a duel the first player's and else the mover's, and the preferred moves.

        Where the next position cannot tell what a move has lost, `losses` does.
        After a second, the rest is left out.
        """
        values, began = list[dict](), time.monotonic()
        with a_turn_to_search():
            for end in question.ends:
                if values and time.monotonic() - began > 1:
                    break
                position = walked(question.model_copy(update={"steps": question.steps[:end]})).final
                if position.is_over:
                    counted = counted_view(position, question.flipped)
                    outcome = position.game.outcomes(position.state[None], 0)[0]
                    value = float(np.sign(counted["margin"]) if counted else outcome)
                    values.append({"value": value, "payoffs": position.payoffs})
                    continue
                if position.is_chance or not may_see(question, position):
                    values.append({"value": None})  # the graph steps where the luck has been seen
                    continue
                has_losses = bool(position.game.outcome_count) or not position.game.is_duel
                best, *others = summarise(question, position, scores_every_move=has_losses).lines
                value = -best.value if position.game.is_duel and position.to_move else best.value
                values.append({"value": value, "best": best.moves[0], "to_move": position.to_move})
                if has_losses:
                    losses = {line.moves[0]: best.value - line.value for line in others}
                    values[-1] |= {"losses": losses, "is_duel": position.game.is_duel}
        return values

    @app.post("/_api/records/read")
    def _read(
        data: Annotated[bytes, Body(media_type="application/octet-stream")],
        game: Annotated[str, Query(max_length=200)],
        options: Annotated[str, Query(max_length=2000)] = "",
        number: int = 1,
    ) -> dict:
        with a_turn_to_search():  # a large file is as much work
            given = dict(pair.partition("=")[::2] for pair in options.split(",") if pair)
            record = parse_any_record(data, catalogue.games_from(catalogue.game(game, given)), number)
            catalogue.admit(record.game)
            shown = {name: getattr(record, name) for name in ("players", "result", "games_in_file")}
            nodes = [
                {key: own for key, own in vars(node).items() if own is not None} for node in unfold(record)
            ]
            return shown | {"game": record.game.name, "options": open_options(record.game), "nodes": nodes}

    @app.post("/_api/records/write")
    def _write(played: PlayedGame) -> dict:
        found, nodes = walked(played), played.nodes
        game = found.final.game
        if has_seals(played.steps):
            if played.people and not found.final.is_over:
                raise InputError("a record would show this game's secrets; save it when it is over")
            nodes = [nodes[0], *(Node(step.move, parent=number) for number, step in enumerate(found.moves))]
        won = ("W+R", "B+R") if conventions_of(game.rules).record_format == "sgf" else ("0-1", "1-0")
        result = played.result if played.resigned is None else won[played.resigned]
        if played.flipped or not result:
            result = counted_view(found.final, played.flipped).get("score", result)
        with a_turn_to_search():
            players = (*played.players, "")[: max(2, game.player_count)]
            record = dataclasses.replace(fold(game, nodes), players=players, result=result)
            notes = [""] * sum(step.move is not None for step in record.steps)
            return {"suffix": record.suffix, "text": writer_for(record.suffix, game)(record, notes)}

    @app.get("/_api/runs/{number}")
    def _run(number: int) -> dict:
        run = catalogue.entry(number).run
        if run is None:
            raise InputError("that player is not a run")
        return run_view(run)

    for kind, status in (
        (InputError, 400),
        (RequestValidationError, 400),
        (_BusyError, 429),
        (EngineError, 502),
        (EvaluatorError, 500),
    ):
        app.add_exception_handler(kind, functools.partial(_failure, status=status))
    app.mount("/", _PageFiles(directory=Path(__file__).parent / "static", html=True))
    return Guard(app, host)


def _failure(request: Request, error: Exception, status: int) -> JSONResponse:
    if isinstance(error, RequestValidationError):
        problem = error.errors()[0]
        place = ".".join(map(str, problem["loc"]))
        return JSONResponse({"error": f"{quote(place)}: {problem['msg']}"}, status)
    return JSONResponse({"error": str(error) or f"the server is busy with {MAX_SEARCHES} searches"}, status)
