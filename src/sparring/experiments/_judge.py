"""The matches that measure agents. Their results are kept in the run folder, so each is played once."""

import contextlib
import hashlib
import json
import logging
import statistics
import time
from pathlib import Path

from sparring._support.errors import InputError
from sparring.arena import Player, agent_path, as_results, head_to_head, load_player, score
from sparring.experiments._entries import Entry, Line
from sparring.experiments._study import Measure
from sparring.games import Game
from sparring.networks import LATEST_AGENT, builtin_agent, is_builtin, load_agent

FORMAT_VERSION = 1
_log = logging.getLogger("sparring")

Tally = tuple[int, int, int]  # wins, draws, losses


def opponents_of(measure: Measure, game: Game) -> list[str]:
    if game.player_count == 1:
        return []
    if measure.opponents:
        return measure.opponents
    if game.hides_information:
        return ["random"]
    cells = game.cell_count
    rungs = ["random", *(f"solver:simulations={count}" for count in (10, 100, 1000))]
    # Rollouts take long on a large board, and in plain Python.
    return rungs[:2] if cells > 121 or not game.is_compiled else rungs[:3] if cells > 49 else rungs[1:]


def player_options(measure: Measure, simulations: int | None = None) -> str:
    """The measure's, perhaps with another budget."""
    parts = [part for part in measure.player.split(",") if part.strip()]
    if simulations is not None:
        parts = [part for part in parts if part.partition("=")[0].strip() not in ("simulations", "seconds")]
        parts.append(f"simulations={simulations}")
    return ",".join(parts)


class Judge:
    def __init__(self, measure: Measure, threads: int | None = None) -> None:
        self._measure, self._threads = measure, threads
        self._players: dict[tuple[str, str], Player] = {}
        self._played, self._logged_at = 0, time.monotonic()

    def curve(self, entry: Entry) -> list[float]:
        """The mean score against the opponents, or alone in points, for each of `entry.spread`."""
        return [self._strength(entry, line, None) for line in entry.spread(self._measure.points)]

    def scaling(self, entry: Entry) -> list[float]:
        """That of the last agent, for each number of simulations."""
        return [self._strength(entry, entry.spread(1)[0], count) for count in self._measure.scaling]

    def duel(self, first: Entry, second: Entry) -> Tally:
        own, other = (f"{entry.spread(1)[0]['agent']}:{self._measure.player}" for entry in (first, second))
        return self._tally(first, own, other, self._measure.tournament_games, first.settings["seed"])

    def close(self) -> None:
        while self._players:
            self._players.popitem()[1].close()

    def _strength(self, entry: Entry, line: Line, simulations: int | None) -> float:
        agent = line["agent"]
        player, games = f"{agent}:{player_options(self._measure, simulations)}", self._measure.games
        if line["is_pretraining"]:
            try:
                load_agent(agent).view_of(entry.game)
            except InputError:  # pretrained with heads for another board, it knows nothing of this one yet
                player = "random"
        seed = int(_identity(player, entry.game, agent)[:8], 16)  # fresh openings for each agent
        if entry.game.player_count == 1:  # all get the same luck
            return score(entry.game, self._player(player, entry.game), games=games).mean
        tallies = [
            self._tally(entry, player, other, games, seed)
            for other in opponents_of(self._measure, entry.game)
        ]
        return statistics.fmean((wins + draws / 2) / games for wins, draws, _ in tallies)

    def _tally(self, entry: Entry, first: str, second: str, games: int, seed: int) -> Tally:
        file = entry.folders[-1].path / "matches.jsonl"
        identities = [_identity(spec, entry.game) for spec in (first, second)]
        key = " ".join(map(str, (entry.game.spec, *identities, games, seed)))
        if tally := _kept(file).get(key):
            return tally
        one, other = (self._player(spec, entry.game) for spec in (first, second))
        wins, _, losses = map(int, as_results(head_to_head(one, other, games, seed)[0]).sum(axis=1).round())
        tally = (wins, max(0, games - wins - losses), min(losses, games - wins))
        with contextlib.suppress(OSError), file.open("a", encoding="utf-8") as kept:  # it may be read-only
            kept.write(json.dumps({"format_version": FORMAT_VERSION, "match": key, "tally": tally}) + "\n")
        self._played += 1
        if time.monotonic() - self._logged_at > 20:
            _log.info("Measuring %s: %d matches played so far", entry.game.spec, self._played)
            self._logged_at = time.monotonic()
        return tally

    def _player(self, spec: str, game: Game) -> Player:
        """The last few stay loaded."""
        player = self._players.pop((spec, game.spec), None) or load_player(spec, game, threads=self._threads)
        self._players[spec, game.spec] = player
        if len(self._players) > 16:
            self._players.pop(next(iter(self._players))).close()
        return player


def _identity(spec: str, game: Game, *more: Path) -> str:
    """An agent is known by its weights, so a folder may move, and a release may ship another `builtin`."""
    path, options = agent_path(spec) or (None, spec)
    options = ",".join(sorted(options.split(","))) if path else options
    files = [*([path / LATEST_AGENT if path.is_dir() else path] if path else []), *more]
    contents = [file.read_bytes() for file in files]
    if not path and is_builtin(spec.strip().partition(":")[0]):
        contents += [array.tobytes() for _, array in sorted(builtin_agent(game).weights.items())]
    return hashlib.sha256(options.encode() + b"".join(contents)).hexdigest()[:20]


def _kept(file: Path) -> dict[str, Tally]:
    kept = {}
    for line in file.read_bytes().splitlines() if file.exists() else ():
        with contextlib.suppress(ValueError, KeyError, TypeError):  # such a match is played again
            stored = json.loads(line)
            wins, draws, losses = stored["tally"]
            kept[stored["match"]] = (wins, draws, losses)
    return kept
