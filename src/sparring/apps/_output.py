"""Results as JSON or as text."""

import contextlib
import dataclasses
import json
import logging
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

from sparring._support import systems

if TYPE_CHECKING:
    from sparring.apps._web_export.folder import WebExport
    from sparring.arena import Analysis, Grade, MatchResult, Review, ScoreResult, TournamentResult
    from sparring.experiments import Balance, Comparison, Report
    from sparring.games import CheckReport, Drawing, Position

_COLOURS = ("1;31", "1;33", "1;32", "1;35", "1;36", "1;34", "1;37", "0;33")  # red and yellow come first


class _MessageHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        print(printable(record.getMessage()), file=sys.stderr, flush=True)


_HANDLER = _MessageHandler()
_results: TextIO = sys.stdout


@contextlib.contextmanager
def streams(as_json: bool) -> Iterator[None]:
    """Messages go to standard error. With `as_json` so does whatever else is printed, as by a user's game."""
    global _results
    for stream in (sys.stdin, sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            # Windows gives a pipe or a file its old code page, which lacks most of the world's letters.
            is_legacy = systems.IS_WINDOWS and not stream.isatty() and "PYTHONIOENCODING" not in os.environ
            stream.reconfigure(errors="replace", encoding="utf-8" if is_legacy else stream.encoding)
    logging.getLogger("sparring").addHandler(_HANDLER)
    logging.getLogger("sparring").setLevel(logging.INFO)
    _results = sys.stdout
    with contextlib.redirect_stdout(sys.stderr if as_json else sys.stdout):
        yield


def printable(text: object) -> str:
    """One line, in which a user's text cannot steer the terminal."""
    return "".join(character if character.isprintable() else repr(character)[1:-1] for character in str(text))


def fail(cause: object, status: int) -> int:
    print(f"error: {printable(cause)}", file=sys.stderr, flush=True)
    return status


def show(result: Any, as_json: bool, lines: Callable[[], list[str]]) -> None:
    text = (
        json.dumps(result, default=_plain, allow_nan=False) if as_json else "\n".join(map(printable, lines()))
    )
    print(text, file=_results, flush=True)


def show_games(play: Callable[[], Any], as_json: bool, lines: Callable[[Any], list[str]]) -> None:
    """If they are interrupted, those that have ended are shown."""
    from sparring.arena import MatchInterrupted

    try:
        result = play()
    except MatchInterrupted as interrupt:
        ended = interrupt.result
        show(ended, as_json, lambda: ["Only the games that had ended count.", *lines(ended)])
        raise
    show(result, as_json, lambda: lines(result))


def _plain(value: Any) -> Any:
    if isinstance(value, Path):
        return str(value)
    return {field.name: getattr(value, field.name) for field in dataclasses.fields(value) if field.repr}


def table(rows: Sequence[Sequence[object]], left: int = 1) -> list[str]:
    """Aligned columns: the first `left` of them to the left, the rest to the right."""
    widths = [max(len(str(cell)) for cell in column) for column in zip(*rows, strict=True)]
    return [
        "  ".join(
            f"{cell!s:{'<' if index < left else '>'}{widths[index]}}" for index, cell in enumerate(row)
        ).rstrip()
        for row in rows
    ]


def board_text(drawing: "Drawing", colour: bool = False) -> list[str]:
    cells = [[printable(cell) for cell in row] for row in drawing.cells]
    width = max((len(text) for row in (*cells, drawing.column_labels) for text in row), default=0)
    margin = max(map(len, drawing.row_labels), default=0)
    lines = []
    for number, row in enumerate(cells):
        texts = [text.rjust(width) for text in row]
        for column, text in enumerate(texts):
            if colour and (number, column) in drawing.owners:
                texts[column] = f"\x1b[{_COLOURS[drawing.owners[number, column]]}m{text}\x1b[0m"
        indent = " " * (number * (width + 1) // 2) if drawing.layout == "hexagons" else ""
        label = printable(drawing.row_labels[number]) if drawing.row_labels else ""
        lines.append(f"{indent}{label:>{margin}} {' '.join(texts)}")
    if drawing.column_labels:
        labels = " ".join(printable(label).rjust(width) for label in drawing.column_labels)
        lines.insert(0, f"{' ' * margin} {labels}")
    return [line.rstrip() for line in lines] + [printable(note) for note in drawing.notes]


def analysis_text(position: "Position", analysis: "Analysis") -> list[str]:
    from sparring.games import SEATS

    rows = [("move", "probability", "value")]
    rows += [(move.move, f"{move.probability:.1%}", f"{move.value:+.2f}") for move in analysis.moves]
    side, board = SEATS[position.to_move], board_text(position.drawing(position.to_move))
    heading = f"Value for the {side} player, who is to move: {analysis.value:+.2f}"
    if position.is_chance:
        return [
            *board,
            "",
            f"Value for the {side} player, before the roll: {analysis.value:+.2f}",
        ]
    line = [printable(f"Main line: {' '.join(analysis.line)}")] if analysis.line else []
    return [*board, "", heading, *line, "", *table(rows)]


def review_text(review: "Review") -> list[str]:
    from sparring.arena import MISTAKE
    from sparring.games import SEATS

    rows: list[Sequence[object]] = [("move", "player", "played", "value", "preferred", "loss", "")]
    for move in review.positions:
        side, preferred = SEATS[move.player], move.moves[0].move
        mark = "mistake" if move.loss >= MISTAKE else ""
        value, loss = f"{move.value:+.2f}", f"{move.loss:.2f}"
        rows.append((move.number, side, move.played, value, preferred, loss, mark))
    names = " against ".join(name or "?" for name in review.players) if any(review.players) else ""
    lines = [", ".join(filter(None, [names, review.game, review.result]))]
    if review.games_in_file > 1:
        lines.append(f"The file holds {review.games_in_file:,} games; --number chooses one.")
    return [*lines, "", *table(rows, left=3)]


def match_text(result: "MatchResult") -> list[str]:
    from sparring.games import SEATS

    (first, *others), (low, high), seats = result.players, result.interval, len(result.played[0].players)
    heading = f"{first} against {', '.join(others)}" if others else first
    lines = [
        f"{heading}: {result.wins} wins, {result.draws} draws, {result.losses} losses",
        f"Score {result.score:.1%} (95% interval {low:.1%} to {high:.1%})",
        f"Distinct games: {result.distinct_games}, of {result.mean_length:.1f} moves on average",
    ]
    if seats > 1:
        lines += [
            f"The {seat} seat won {wins}" + ("" if score is None else f"; there {first} scored {score:.1%}")
            for seat, wins, score in zip(SEATS, result.seat_wins, result.seat_scores, strict=False)
        ]
    if seats > 2:
        lines[1] += f"; an even share of the wins is {1 / seats:.1%}"
    if abs(result.payoff - (2 * result.score - 1)) > 1e-6:  # else it says no more than the score
        lines.insert(
            2,
            "Mean payoff {:+.3f} (95% interval {:+.3f} to {:+.3f})".format(
                result.payoff, *result.payoff_interval
            ),
        )
    if result.mean_margin is not None:
        lines.append(f"Mean margin {result.mean_margin:+.1f}")
    for cause, counts in (("resigning", result.resignations), ("an illegal move", result.illegal_moves)):
        for player, count in zip(result.players, counts, strict=True):
            if count:
                lines.append(f"{player} lost {count} by {cause}")
    return [
        *lines,
        f"Time a move: {' against '.join(f'{1000 * own:.2f} ms' for own in result.seconds_per_move)}",
    ]


def score_text(result: "ScoreResult") -> list[str]:
    digits = 0 if abs(result.mean) >= 100 else 2
    mean, *bounds = (f"{value:,.{digits}f}" for value in (result.mean, *(result.interval or ())))
    basis = (
        f"on average in {result.games} games (95% interval {' to '.join(bounds)})" if bounds else "in 1 game"
    )
    return [
        f"{result.player} scores {mean} {basis}",
        f"Lowest {result.lowest:,.10g}, highest {result.highest:,.10g}",
        f"Time a move: {1000 * result.seconds_per_move:.2f} ms",
    ]


def tournament_text(result: "TournamentResult") -> list[str]:
    rows: list[Sequence[object]] = [("", "player", "Elo", "95% interval", *range(1, len(result.ratings) + 1))]
    for place, (rating, scores) in enumerate(zip(result.ratings, result.cross_table, strict=True), 1):
        cells = ["-" if score is None else f"{score:.0%}" for score in scores]
        low, high = rating.interval
        rows.append((place, rating.player, f"{rating.elo:.0f}", f"{low:.0f} to {high:.0f}", *cells))
    return table(rows, left=2)


def grade_text(result: "Grade") -> list[str]:
    counts = [(part.file, part.positions, part.errors) for part in result.files]
    counts.append(("all", sum(row[1] for row in counts), sum(row[2] for row in counts)))
    rows = [(file, positions, errors, f"{errors / positions:.1%}") for file, positions, errors in counts]
    return table([("file", "positions", "errors", "rate"), *rows])


def report_text(report: "Report") -> list[str]:
    lines = []
    for game, rows in report.tables.items():  # the page has the other columns
        count = sum(not name.startswith(("Minutes", "Thousand")) for name in rows[0])
        lines += [game, *table([row[:count] for row in rows]), ""]
    return [*lines, f"The report is {report.page}"]


def comparison_text(result: "Comparison", lead: float) -> list[str]:
    needed = ", ".join(f"{count} for {variant}" for variant, count in result.seeds_needed.items())
    return [
        *(report_text(result.report) if result.report else []),
        *(
            [f"Seeds that would decide a lead in area of {lead:g} points, four times in five: {needed}"]
            if needed
            else []
        ),
        *(f"{run} failed: {cause}" for run, cause in result.failures.items()),
        f"{result.finished} of {result.runs} runs are finished in {result.folder}",
    ]


def balance_text(result: "Balance") -> list[str]:
    from sparring.experiments import seats_table, verdict

    lines = []
    for variant in result.variants:
        lines += [variant.title, *table(seats_table(variant)), *verdict(variant), ""]
    return [*lines, f"The report is {result.page}"]


def web_export_text(result: "WebExport") -> list[str]:
    lines = [
        f"Wrote {result.folder} for {result.game}, {result.size / 1e6:.1f} MB. Open its index.html to play."
    ]
    if result.defaults:
        lines.append(
            f"No table holds the game's own {' or '.join(result.defaults)}, so the page has plain ones."
        )
    return lines


def games_text(games: list[dict[str, Any]]) -> list[str]:
    from sparring._support.specs import format_spec

    rows = [(format_spec(game["name"], game["options"]), game["summary"]) for game in games]
    return [*table(rows, left=2), "", "Your own game is one Python file: sparring check my_game.py"]


def check_text(report: "CheckReport") -> list[str]:
    from sparring.games import SEATS

    first, *others = report.wins
    wins = " and ".join(f"the {seat} {count}" for seat, count in zip(SEATS[1:], others, strict=False))
    payoffs = ", ".join(f"{payoff:+.2f}" for payoff in report.payoffs)
    times = ", ".join(
        f"{rule} {time:.2g}" if time < 100 else f"{rule} {time:.0f}"
        for rule, time in report.microseconds.items()
    )
    compared = [f"Plain Python gave the same in {report.plain_positions} positions."]
    return [
        f"{report.game} passed {report.games} random games of {report.mean_moves:.1f} moves on average.",
        *([f"The first player won {first} and {wins}."] if any(report.wins) else []),
        *([f"The mean payoffs, by seat, were {payoffs}."] if payoffs else []),
        f"Games that reached the move limit: {report.at_move_limit}.",
        f"Symmetries confirmed, beside the identity: {report.symmetries}.",
        f"The rules run {'compiled' if report.compiled else 'wholly or partly as plain Python, slowly'}.",
        *(compared if report.compiled and report.plain_positions else []),
        *(
            f"These games never reached, in {file}, the lines {', '.join(map(str, lines))}."
            for file, lines in report.unreached_lines.items()
        ),
        f"Speed: {1e6 / sum(report.microseconds.values()):,.0f} positions a second (microseconds: {times}).",
        *(["What would gain most:"] if report.advice else []),
        *(f"  {text}" for text in report.advice),
    ]
