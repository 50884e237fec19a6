"""A player's view of each move of a recorded game."""

import logging
import time
from dataclasses import dataclass
from pathlib import Path

from sparring._support.files import require_new_file, write_new_file
from sparring.arena._loading import borrowed_player
from sparring.arena._player import Analysis, Player
from sparring.games import GameSpec, Position, load_game
from sparring.records import read_record, walk, writer_for

MISTAKE = 0.2  # a loss of value from which a move counts as one
_BATCH = 32  # positions; each legal move of theirs gets a state of its own
_log = logging.getLogger("sparring")


@dataclass(frozen=True)
class ReviewedMove(Analysis):
    """The analysis of the position before a move, and the move."""

    number: int
    player: int
    played: str
    loss: float  # how much less it is worth than the move that the player prefers, 0..2
    comment: str  # the record's own


@dataclass(frozen=True)
class Review:
    game: str  # with the record's board size and komi
    players: tuple[str, ...]
    result: str
    comment: str
    games_in_file: int
    positions: list[ReviewedMove]


def review(
    game: GameSpec,
    player: str | Path | Player,
    record: str | Path,
    *,
    number: int = 1,
    encoding: str | None = None,
    annotate: str | Path | None = None,
    seed: int = 0,
) -> Review:
    """Analyse the main line of a file's game `number`, as `sparring analyze --record` does."""
    recorded = read_record(Path(record), load_game(game), number, encoding)
    moves, before, final = walk(recorded.game, recorded.steps)
    decisions = [index for index, position in enumerate(before) if not position.is_chance]
    if annotate is not None:
        write = writer_for(Path(annotate).suffix, recorded.game)
        require_new_file(Path(annotate))
        write(recorded, [""] * len(moves))  # what the format cannot hold is refused before the work
    analyses, logged = dict[int, Analysis](), time.monotonic()
    with borrowed_player(player, recorded.game, seed) as judge:
        for start in range(0, len(decisions), _BATCH):
            batch = decisions[start : start + _BATCH]
            analyses |= zip(batch, judge.analyze([before[index] for index in batch]), strict=True)
            if time.monotonic() - logged > 10:
                _log.info("Analysed %d of %d moves", len(analyses), len(decisions))
                logged = time.monotonic()
    reviewed = {
        index: ReviewedMove(
            analysis.value,
            analysis.moves,
            index + 1,
            before[index].to_move,
            str(moves[index].move),
            _loss(index, str(moves[index].move), analyses, [*before, final]),
            moves[index].comment,
            line=analysis.line,
        )
        for index, analysis in analyses.items()
    }
    if annotate is not None:
        notes = [_note(reviewed[index]) if index in reviewed else "" for index in range(len(moves))]
        write_new_file(Path(annotate), write(recorded, notes).encode())
    return Review(
        recorded.game.spec,
        recorded.players,
        recorded.result,
        recorded.comment,
        recorded.games_in_file,
        list(reviewed.values()),
    )


def _loss(index: int, played: str, analyses: dict[int, Analysis], positions: list[Position]) -> float:
    """The next position's search knows more of the move than this one's, which may have passed it over."""
    best, mover = analyses[index].moves[0], positions[index].to_move
    if played == best.move:
        return 0.0
    if index + 1 in analyses and positions[index].game.is_duel:
        worth = analyses[index + 1].moves[0].value * (1 if positions[index + 1].to_move == mover else -1)
    else:
        worth = next((move.value for move in analyses[index].moves if move.move == played), best.value)
    return max(0.0, best.value - worth)


def _note(move: ReviewedMove) -> str:
    best = move.moves[0]
    note = f"Value before the move: {move.value:+.2f} for its player."
    if len(move.line) > 1:
        note += f" Main line: {' '.join(move.line)}."
    if move.loss >= MISTAKE:
        return f"{note} A mistake that loses {move.loss:.2f}; better is {best.move} ({best.value:+.2f})."
    return note if best.move == move.played else f"{note} Preferred: {best.move} ({best.value:+.2f})."
