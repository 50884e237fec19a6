"""All that the page can reach: the games, players and runs that were named at the start.

A request picks among them by number. None of its text is ever a path, a game file or a command.
"""

import functools
import secrets
import threading
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from sparring._support.errors import InputError, quote
from sparring.arena import SET_BY_A_LEVEL, TOP_LEVEL, Player, agent_path, engine_protocol, load_player
from sparring.games import (
    GAME_FILE,
    GAMES,
    Game,
    built_in_names,
    conventions_of,
    load_game,
    open_options,
    option_choices,
    parse_game_options,
    rectangular_options,
    stored_spec,
    with_options,
)
from sparring.networks import BUILTIN, builtin_agent, has_builtin, load_agent
from sparring.training import RunFolder

MAX_BOARDS = 200  # each is compiled, and stays in memory
_BUDGET = ("level", *SET_BY_A_LEVEL)
_ALWAYS_THERE = (BUILTIN, "solver", "uct", "minimax", "random")
_has_builtin = functools.lru_cache(maxsize=MAX_BOARDS)(has_builtin)


@functools.lru_cache(maxsize=MAX_BOARDS)
def caveat_on_builtin(game: Game) -> str:
    if not _has_builtin(game):
        return "The computer has not learnt these rules, so it plays by search alone."
    is_unseen = builtin_agent(game).has_not_seen(game)
    return "The computer has not learnt this board, so it plays less well here." if is_unseen else ""


@dataclass(frozen=True)
class PlayerEntry:
    spec: str
    games: list[str]
    path: Path | None = None  # of an agent file or a run folder
    options: str = ""
    boards: dict[str, dict[str, Any]] = field(
        default_factory=dict
    )  # the options that it learnt each game with

    @property
    def run(self) -> RunFolder | None:
        return RunFolder(self.path) if self.path and self.path.is_dir() else None

    @property
    def is_agent(self) -> bool:
        return bool(self.path) or self.spec.partition(":")[0].lower() == BUILTIN

    @property
    def counts_simulations(self) -> bool:
        return self.is_agent or self.spec.partition(":")[0].lower() in ("solver", "uct")

    def options_at(self, level: int) -> str:
        """An agent's, with the level in the place of its own budget."""
        own = self.options if self.path else self.spec.partition(":")[2]
        kept = [pair for pair in own.split(",") if pair.partition("=")[0].strip().lower() not in _BUDGET]
        return ",".join(filter(None, [*kept, f"level={level}"]))


class Catalogue:
    def __init__(self, players: list[str], games: list[str]) -> None:
        self._games = {game.name: game for game in map(load_game, games)}
        self._boards: set[str] = set()
        self._lock = threading.Lock()
        self._loaded = functools.lru_cache(maxsize=8)(self._load)
        named = [self._entry(spec) for spec in players]
        self._named_count = len(named)
        self._games |= {name: load_game(name) for name in GAMES.built_in if name not in self._games}
        self.entries = [
            replace(entry, games=entry.games or self._games_of(entry.spec))
            for entry in (*named, *(PlayerEntry(spec, []) for spec in _ALWAYS_THERE if spec not in players))
        ]

    def games(self) -> list[dict[str, Any]]:
        return [
            {
                "name": name,
                "title": own.title or name,
                "options": open_options(game),
                "choices": option_choices(type(game.rules)),
                "rectangular": rectangular_options(type(game.rules)),
                "seats": game.player_count,
            }
            for name, game in self._games.items()
            for own in [conventions_of(game.rules)]
        ]

    def game(self, name: str, options: dict[str, str]) -> Game:
        if name not in self._games:
            raise InputError(f"this server has no game {quote(name)}")
        base = self._games[name]
        changes = parse_game_options(base, ",".join(f"{key}={value}" for key, value in options.items()))
        return self.admit(with_options(base, changes))

    def games_from(self, first: Game) -> list[Game]:
        return [first, *(game for name, game in self._games.items() if name != first.name)]

    def admit(self, game: Game) -> Game:
        """A board that a request or a record asks for."""
        if game.spec not in self._boards and len(self._boards) >= MAX_BOARDS:
            raise InputError(f"this server has reached its limit of {MAX_BOARDS} boards; start it again")
        self._boards.add(game.spec)
        return game

    def entry(self, number: int) -> PlayerEntry:
        if not 0 <= number < len(self.entries):
            raise InputError("this server has no such player; reload the page")
        return self.entries[number]

    def player(self, number: int, iteration: int | None, game: Game, level: int | None = None) -> Player:
        entry = self.entry(number)
        spec, options, changed = entry.spec, entry.options, 0
        if level and entry.is_agent:
            options = entry.options_at(level)
            spec = f"{entry.path or BUILTIN}:{options}"
        if entry.is_agent and not entry.path and not _has_builtin(game):
            spec = f"solver:simulations={10 * 2 ** (level or TOP_LEVEL)}"
        if run := entry.run:
            file = run.agent if iteration is None else run.past_agents().get(iteration)
            if file is None or not file.is_file():
                raise InputError("that run has no such checkpoint, or no longer keeps it")
            spec, changed = f"{file}:{options}", file.stat().st_mtime_ns
        with self._lock:
            return self._loaded(spec, game, changed)

    def _load(self, spec: str, game: Game, changed: int) -> Player:
        return load_player(spec, game, seed=secrets.randbits(32))

    def _entry(self, spec: str) -> PlayerEntry:
        """Its games join the catalogue. With none listed, it plays all."""
        located = agent_path(spec)
        if (protocol := engine_protocol(spec)) and located is None:
            return PlayerEntry(spec, self._games_of_engine(spec, protocol))
        if located is None:
            load_player(spec, next(iter(GAMES.built_in)))  # a bad option is refused now
            return PlayerEntry(spec, [])
        path, options = located
        if path.suffix.lower() == ".onnx":
            game = load_player(spec, next(iter(self._games.values()), None)).game
            self._games.setdefault(game.name, game)
            return PlayerEntry(spec, [game.name])
        if path.is_dir() and not RunFolder(path).agent.exists():  # a run that has only just begun
            sources = RunFolder(path).read_settings().games
            games = [load_game(source) for source in sources if not GAME_FILE.fullmatch(source)]
            self._games |= {game.name: game for game in games if game.name not in self._games}
            return PlayerEntry(
                spec,
                [game.name for game in games],
                path,
                options,
                {game.name: open_options(game) for game in games},
            )
        agent = load_agent(path)
        for learnt in agent.description.games:
            if learnt.name not in self._games:
                try:
                    self._games[learnt.name] = load_game(stored_spec(learnt, agent.label))
                except InputError as error:
                    if learnt is agent.description.games[0]:
                        raise InputError(f"{error} with --game") from None
        learnt_names = dict.fromkeys(learnt.name for learnt in agent.description.games)
        names = [name for name in learnt_names if name in self._games]
        self._loaded(spec, self._games[names[0]], 0)  # a bad option is refused now
        boards = {learnt.name: learnt.options for learnt in reversed(agent.description.games)}
        return PlayerEntry(spec, names, path, options, boards)

    def is_named(self, entry: PlayerEntry) -> bool:
        """Whether the command line named this player."""
        return self.entries.index(entry) < self._named_count

    def _games_of(self, spec: str) -> list[str]:
        kind = spec.partition(":")[0].lower()
        return [
            name
            for name, game in self._games.items()
            if (has_builtin(game) if kind == BUILTIN else kind == "random" or not game.hides_information)
        ]

    def _games_of_engine(self, spec: str, protocol: str) -> list[str]:
        """Only the boards that it accepts tell which games it plays."""
        accepted = []
        for name in built_in_names(lambda own: getattr(own, protocol)):
            game = self._games.get(name) or load_game(name)
            try:
                load_player(spec, game).close()
            except InputError as error:
                refusal = error
                continue
            self._games[name] = game
            accepted.append(name)
            if protocol == "gtp":  # it names no game, and a Go engine accepts Othello's board too
                break
        if not accepted:
            raise refusal
        return accepted
