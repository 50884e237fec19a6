"""The sparse engine's strength: train it, and play it against the released ResNets and outside engines.

It keeps its runs and results in `--out`, and goes on where it was stopped.
"""

import argparse
import json
from pathlib import Path
from typing import NamedTuple

from _shared import header, row, trained
from league import released_agent

import sparring
from sparring.arena._match import wilson_interval

RESNET = "the released ResNet"
JUDGE = "uci:fairy-stockfish"
FAIRY_STOCKFISH = ("uci:nodes=1000,fairy-stockfish", "uci:nodes=20000,fairy-stockfish")


class Pairing(NamedTuple):
    game: str
    opponent: str
    minutes: float = 10
    seconds: float = 0.1
    games: int = 100
    judge: str | None = None
    opening_moves: int = 4
    matches: int = 1  # a slow opponent is met in several, so that little is lost if the script is stopped


PAIRINGS = {
    "othello": [Pairing("othello", RESNET)],
    "grhino": [Pairing("othello", "gtp:timeout=900,gtp-rhino --level 5", seconds=1, games=2, matches=10)],
    "gardner-chess": [
        Pairing("gardner-chess", opponent, judge=JUDGE) for opponent in (RESNET, *FAIRY_STOCKFISH)
    ],
    # Too few of its openings of four moves are level.
    "animal-shogi": [
        Pairing("animal-shogi", RESNET, judge=JUDGE, opening_moves=6),
        *(
            Pairing("animal-shogi", opponent, games=40, judge=JUDGE, opening_moves=6)
            for opponent in FAIRY_STOCKFISH
        ),
    ],
    "gomoku": [Pairing("gomoku", RESNET, minutes=5, games=40)],
    "others": [
        Pairing(game, RESNET, minutes=1, seconds=0.02, games=40)
        for game in ("connect4", "dots-and-boxes", "hex", "go")
    ],
}


def outcomes(pairing, out, seed):
    """Wins, draws and losses."""
    agent = out / pairing.game / "agent.safetensors"
    trained(agent.parent, pairing.game, method="td", minutes=pairing.minutes, seed=seed)
    opponent = pairing.opponent
    if opponent == RESNET:
        opponent = f"{released_agent(pairing.game, out)}:seconds={pairing.seconds}"
    results = []
    for number in range(pairing.matches):
        file = out / f"{pairing.game} against {pairing.opponent.replace(':', ' ')} {number}.json"
        if not file.exists():
            result = sparring.match(
                pairing.game,
                f"{agent}:seconds={pairing.seconds}",
                opponent,
                games=pairing.games,
                seed=seed + number,
                opening_moves=pairing.opening_moves,
                judge=pairing.judge,
            )
            file.write_text(json.dumps([result.wins, result.draws, result.losses]))
        results.append(json.loads(file.read_text()))
    return [sum(column) for column in zip(*results, strict=True)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=PAIRINGS, default=list(PAIRINGS))
    parser.add_argument("--out", type=Path, default=Path("runs/sparse-strength"))
    parser.add_argument("--seed", type=int, default=7)
    arguments = parser.parse_args()

    header("Game", "Minutes", "Opponent", "Seconds a move", "Won, drawn, lost", "Score")
    for part in arguments.parts:
        for pairing in PAIRINGS[part]:
            wins, draws, losses = outcomes(pairing, arguments.out, arguments.seed)
            games = wins + draws + losses
            score = (wins + draws / 2) / games
            low, high = wilson_interval(score, games)
            shown = f"{score:.1%} ({100 * low:.0f} to {100 * high:.0f})"
            counts = f"{wins}, {draws}, {losses}"
            row(pairing.game, pairing.minutes, pairing.opponent, pairing.seconds, counts, shown)
