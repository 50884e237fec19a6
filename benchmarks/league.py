"""The league: train each game by the plain command, and play it against fixed opponents.

Runs and results are kept in `--out`, so the same command goes on where it was stopped. An opponent that is
not installed is left out, with a note. Train and play on an idle machine: most budgets are in time.
"""

import argparse
import contextlib
import json
import re
import shlex
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np
from _gnubg import GnuBackgammon
from _shared import compile_kernels, header, row, trained
from _specialists import MoHex, OpenSpiel, Rapfi, Zebra

import sparring
from sparring._support.intervals import wilson_interval
from sparring._support.machine import core_count

RELEASE = "d094d0f"
RELEASED = "release"
EQUAL_TIME = "seconds=0.05"
GAMES_IN_A_PART = 10  # against an outside engine, so that little is lost if the script is stopped

KATAGO_NETWORK = "g170-b6c96-s175395328-d26788732.bin.gz"
KATAGO_SETTINGS = """
koRule = POSITIONAL
scoringRule = AREA
taxRule = NONE
multiStoneSuicideLegal = false
hasButton = false
friendlyPassOk = false
allowResignation = false
resignThreshold = -1
maxVisits = 1
numSearchThreads = 1
ponderingEnabled = false
logAllGTPCommunication = false
logSearchInfo = false
logToStderr = false
"""
ENGINES = {
    "gnugo-10": "gtp:gnugo --mode gtp --level 10 --chinese-rules --capture-all-dead --positional-superko",
    "katago-1": "gtp:katago gtp -model {network} -config {settings}",
    "grhino-3": "gtp:gtp-rhino --level 3",
    "fairy-1k": "uci:nodes=1000,fairy-stockfish",
    "fairy-20k": "uci:nodes=20000,fairy-stockfish",
}
# Those in PROGRAMS are played if `--program` gives their paths. With no budget, we get their time.
PROGRAMS = ("zebra", "rapfi", "mohex")
SPECIALISTS = {
    "zebra": (lambda path, game: Zebra(path), None),
    "rapfi": (lambda path, game: Rapfi(path, game, nodes=30_000), None),
    "rapfi-2k": (lambda path, game: Rapfi(path, game, nodes=2000), "seconds=0.1"),
    "mohex": (MoHex, None),
    "openspiel": (lambda path, game: OpenSpiel(game), None),
}
GNUBG, ALONE = "gnubg-0", "alone"
FAIRY_STOCKFISH = "uci:fairy-stockfish"


class Entry(NamedTuple):
    """A game's place in the league."""

    opponents: tuple[str, ...] = (RELEASED,)
    budget: str = "seconds=0.1"  # ours, against outside engines
    judge: str | None = RELEASED  # of the openings
    opening_moves: int | None = None


LEAGUE = {
    "connect4": Entry((RELEASED, "openspiel")),
    "gomoku": Entry((RELEASED, "rapfi")),
    "gomoku:size=15": Entry(("rapfi-2k",), opening_moves=4),
    "othello": Entry((RELEASED, "grhino-3", "zebra")),
    "hex": Entry((RELEASED, "mohex")),
    "go": Entry((RELEASED, "gnugo-10", "katago-1"), "simulations=800"),
    "dots-and-boxes": Entry((RELEASED, "openspiel")),
    # Too few of its openings of four moves are level.
    "animal-shogi": Entry((RELEASED, "fairy-20k"), judge=FAIRY_STOCKFISH, opening_moves=6),
    "gardner-chess": Entry((RELEASED, "fairy-1k", "fairy-20k"), judge=FAIRY_STOCKFISH, opening_moves=4),
    "backgammon": Entry((GNUBG,), "seconds=0.02", judge=None),
    "2048": Entry((ALONE,), "seconds=0.002", judge=None),  # a game is won if it reaches that tile
}


class NotInstalledError(Exception):
    pass


def released_agent(game, out):
    """Its file, out of the clone's history."""
    name, _, options = game.partition(":")
    file = out / "release" / f"{name}{' resized' if options else ''}.safetensors"
    for folder in ("",) if options else ("sparse/", ""):  # only a ResNet plays another size
        source = f"{RELEASE}:src/sparring/networks/_agents/shipped/{folder}{name}.safetensors"
        shown = subprocess.run(["git", "show", source], cwd=Path(__file__).parent, capture_output=True)
        if not (shown.returncode or file.exists()):
            file.parent.mkdir(parents=True, exist_ok=True)
            file.write_bytes(shown.stdout)
    if not file.exists():
        raise NotInstalledError(f"this clone's history lacks the agents of {RELEASE}")
    return file


def installed(player):
    """An engine's player text, with its program found. Debian's games folder is not always on the PATH."""
    program = re.search(r"[:,]([\w-]+)(?: |$)", player)[1]
    path = shutil.which(program) or shutil.which(program, path="/usr/games")
    if not path:
        raise NotInstalledError(f"{program} is not installed")
    return player.replace(program, shlex.quote(path), 1)


def engine_player(name, arguments):
    player = installed(ENGINES[name])
    if name != "katago-1":
        return player
    # conda-forge's package has the network among its test files.
    prefix = Path(shutil.which("katago")).resolve().parents[1]
    network = arguments.katago_network or next(prefix.glob(f"etc/conda/**/{KATAGO_NETWORK}"), None)
    if not network:
        raise NotInstalledError(f"{KATAGO_NETWORK} was not found; name it with --katago-network")
    settings = arguments.out / "katago.cfg"
    settings.write_text(KATAGO_SETTINGS)
    return player.format(network=shlex.quote(str(network)), settings=shlex.quote(str(settings)))


def agent_for(game, minutes, seed, out, workers):
    """The agent's player text, and the folder for its results."""
    if minutes is None:
        return "builtin", out / "shipped" / f"{game} seed {seed}"
    folder = out / f"{minutes:g} minutes" / f"{game} seed {seed}"
    if not (folder / "run").exists():
        compile_kernels(game, minutes=minutes)
    return trained(folder / "run", game, minutes=minutes, seed=seed, workers=workers), folder


def outcomes(game, agent, opponent, seed, folder, arguments):
    """Wins, draws and losses."""
    entry, games = LEAGUE[game], arguments.games
    if entry.judge is None:
        return [outcomes_with_chance(game, f"{agent}:{entry.budget}", opponent, seed, folder, games)]
    if entry.judge == RELEASED:
        judge = f"{released_agent(game, arguments.out)}:simulations=100"
    else:
        judge = installed(entry.judge)
    if opponent in SPECIALISTS:
        return [outcomes_of_specialist(game, agent, opponent, judge, seed, folder, arguments)]
    if opponent == RELEASED:
        players = f"{agent}:{EQUAL_TIME}", f"{released_agent(game, arguments.out)}:{EQUAL_TIME}"
        parts = [games]
    else:
        players = f"{agent}:{entry.budget}", engine_player(opponent, arguments)
        parts = [min(GAMES_IN_A_PART, games - done) for done in range(0, games, GAMES_IN_A_PART)]

    def play(number):
        file = folder / f"{opponent} part {number} of {parts[number]} games.json"
        if not file.exists():
            options = {"judge": judge, "opening_moves": entry.opening_moves, "seed": 1000 * seed + number}
            result = sparring.match(game, *players, games=parts[number], **options)
            file.write_text(json.dumps([result.wins, result.draws, result.losses]))
        return json.loads(file.read_text())

    folder.mkdir(parents=True, exist_ok=True)
    is_timed = "seconds=" in players[0]
    with ThreadPoolExecutor(1 if is_timed else core_count()) as pool:  # an engine uses only one core
        return list(pool.map(play, range(len(parts))))


def outcomes_of_specialist(game, agent, opponent, judge, seed, folder, arguments):
    (build, budget), name = SPECIALISTS[opponent], opponent.partition("-")[0]
    file = folder / f"{opponent} {arguments.games} games.json"
    if not file.exists():
        path = dict(arguments.program).get(name)
        if name in PROGRAMS and not path:
            raise NotInstalledError(f"no --program {name} PATH was given")
        options = {"judge": judge, "opening_moves": LEAGUE[game].opening_moves}
        with contextlib.closing(build(path, game)) as engine:
            if not budget:
                sparring.match(game, f"{agent}:seconds=0.02", engine, games=6, seed=seed + 1, **options)
                budget, engine.times = f"seconds={np.mean(engine.times):.3f}", []
            result = sparring.match(
                game, f"{agent}:{budget}", engine, games=arguments.games, seed=seed, **options
            )
        folder.mkdir(parents=True, exist_ok=True)
        file.write_text(
            json.dumps([[result.wins, result.draws, result.losses], budget, np.mean(engine.times)])
        )
    tally, budget, seconds = json.loads(file.read_text())
    print(f"{game}, seed {seed}: we have {budget}, and {opponent} takes {seconds:.3f}", file=sys.stderr)
    return tally


def outcomes_with_chance(game, player, opponent, seed, folder, games):
    file = folder / f"{opponent} {games} games.json"
    if not file.exists():
        if opponent == ALONE:
            result = sparring.score(game, player, games=games, seed=seed)
            loaded = sparring.load_game(game)
            wins = sum(int(loaded.record(state).board.max() >= 11) for state in result.last_states)
            tally = [wins, 0, games - wins]
            points = "{:,.0f} ({:,.0f} to {:,.0f})".format(result.mean, *result.interval)
        else:
            program = shlex.split(installed("gtp:gnubg").removeprefix("gtp:"))[0]
            with contextlib.closing(GnuBackgammon(program)) as engine:
                result = sparring.match(game, player, engine, games=games, seed=seed)
            tally, points = [result.wins, 0, result.losses], f"{result.mean_margin:+.3f}"
        folder.mkdir(parents=True, exist_ok=True)
        file.write_text(json.dumps([tally, points]))
    tally, points = json.loads(file.read_text())
    print(f"{game}, seed {seed}: {points} points a game", file=sys.stderr)
    return tally


def league(arguments):
    """The table's rows."""
    rows = []
    for game in arguments.only:
        for minutes in [None] if arguments.shipped else arguments.minutes:
            agents = {
                seed: agent_for(game, minutes, seed, arguments.out, arguments.workers)
                for seed in arguments.seeds
            }
            for opponent in LEAGUE[game].opponents:
                if opponent not in arguments.opponents:
                    continue
                parts = []
                try:
                    for seed, (agent, folder) in agents.items():
                        parts += outcomes(game, agent, opponent, seed, folder, arguments)
                except NotInstalledError as error:
                    print(f"{game} against {opponent} is left out: {error}.", file=sys.stderr)
                    continue
                rows.append((game, f"{minutes:g}" if minutes else "shipped", opponent, *summary(parts)))
                print(*rows[-1], file=sys.stderr)
    return rows


def summary(parts):
    wins, draws, losses = map(sum, zip(*parts, strict=True))
    games = wins + draws + losses
    score = (wins + draws / 2) / games
    low, high = wilson_interval(score, games)
    return f"{wins}, {draws}, {losses}", f"{score:.1%} ({100 * low:.0f} to {100 * high:.0f})"


if __name__ == "__main__":
    opponents = [RELEASED, *ENGINES, *SPECIALISTS, GNUBG, ALONE]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("only", nargs="*", metavar="GAME", default=list(LEAGUE), help="by default all")
    parser.add_argument("--minutes", type=float, nargs="+", default=[10], help="a run for each budget")
    parser.add_argument("--shipped", action="store_true", help="play the shipped agents, and train nothing")
    parser.add_argument("--seeds", type=int, nargs="+", default=[7], help="their games are pooled")
    parser.add_argument("--games", type=int, default=100, help="against each opponent, for each seed")
    parser.add_argument("--opponents", nargs="*", choices=opponents, default=opponents)
    parser.add_argument(
        "--program", nargs=2, action="append", default=[], metavar=("|".join(PROGRAMS), "PATH")
    )
    parser.add_argument("--workers", type=int, help="in training; by default one for each core")
    parser.add_argument("--katago-network", type=Path)
    parser.add_argument("--out", type=Path, default=Path("runs/league"))
    arguments = parser.parse_args()
    if strangers := set(arguments.only) - set(LEAGUE):
        parser.error(f"the league has {', '.join(LEAGUE)}, and not {min(strangers)}")

    rows = league(arguments)
    header("Game", "Minutes", "Opponent", "Won, drawn, lost", "Score (95% interval)")
    for cells in rows:
        row(*cells)
