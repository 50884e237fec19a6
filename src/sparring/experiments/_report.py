"""A page of plots and tables about runs, with PNG and CSV files beside it."""

import contextlib
import re
import tempfile
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from sparring._support.errors import InputError
from sparring._support.files import write_whole
from sparring.arena import engine_protocol
from sparring.experiments._entries import Entry, find_entries
from sparring.experiments._judge import Judge, opponents_of
from sparring.experiments._page import MARK, Page
from sparring.experiments._plots import Plotter
from sparring.experiments._standings import (
    ALL_GAMES,
    MAX_ENTRANTS,
    Curves,
    Standing,
    is_in_points,
    measure_curves,
    standings,
)
from sparring.experiments._study import Measure, checked, shortest_name
from sparring.experiments._tables import Table, csv_files, differing_settings, standings_table
from sparring.games import GameSpec, load_game

_PAGE = "report.html"


@dataclass(frozen=True)
class Report:
    page: Path
    files: list[Path]  # the PNG and CSV files beside it
    standings: list[Standing]
    tables: dict[str, Table] = field(repr=False)  # by game


def report(
    *folders: str | Path,
    out: str | Path | None = None,
    opponents: Sequence[str] | None = None,
    player: str | None = None,
    games: int | None = None,
    game: GameSpec | None = None,
) -> Report:
    """Measure runs and studies and write their page, as `sparring report` does.

    `opponents`, `player` and `games` overrule the first study's `[measure]`. `game` is a file that has moved.
    """
    paths = [Path(folder).expanduser() for folder in folders]
    if not paths:
        raise InputError("name a run folder or a study's folder")
    entries, studies = find_entries(paths, None if game is None else load_game(game))
    target = paths[0] / "report" if out is None else Path(out).expanduser()
    _require_ours(target)
    given = {"opponents": opponents, "player": player, "games": games}
    given = {key: value for key, value in given.items() if value is not None}
    measure = checked(Measure, (studies[0].measure.model_dump() if studies else {}) | given)
    if opponents is None and any(map(engine_protocol, measure.opponents)):
        raise InputError("a report runs no program that a folder names; give the opponents with --opponent")
    with _writing(target):
        target.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=target).close()  # fail now if it cannot be written, not after the work
    with contextlib.closing(Judge(measure)) as judge, tempfile.TemporaryDirectory() as scratch:
        for entry in entries:
            if entry.status == "run":
                entry.secure(measure.points, Path(scratch))
        curves = measure_curves(entries, judge, measure)
        rows = standings(curves, entries[0].variant if entries else "", judge, measure)
    tables = {
        name: standings_table(
            [row for row in rows if row.game == name], measure.level, is_in_points(curves.get(name, {}))
        )
        for name in dict.fromkeys(row.game for row in rows)
    }
    begun = [entry for entry in entries if entry.folders[-1].holds_a_run and entry.lines]
    page = Page(studies[0].title if len(studies) == 1 else ", ".join(path.resolve().name for path in paths))
    _introduce(page, entries, curves, tables, measure)
    files = _add_games(page, begun, curves, tables, measure) | csv_files(begun, curves, rows, measure)
    with _writing(target):
        for name, content in {_PAGE: page.html(), **files}.items():
            write_whole(target / name, content)
    return Report(target / _PAGE, [target / name for name in files], rows, tables)


@contextlib.contextmanager
def _writing(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}; choose another --out") from None


def _require_ours(folder: Path) -> None:
    page = folder / _PAGE
    if folder.is_file() or (
        any(folder.glob("*")) and not (page.is_file() and MARK.encode() in page.read_bytes())
    ):
        raise InputError(f"{folder} exists and holds no report; choose another --out")


def _introduce(
    page: Page, entries: list[Entry], curves: Curves, tables: dict[str, Table], measure: Measure
) -> None:
    statuses = Counter(entry.status.partition(":")[0] for entry in entries)
    if statuses.keys() - {"run", "finished"}:
        told = ", ".join(f"{count} {status}" for status, count in statuses.items() if status != "run")
        page.add("p", f"The study is not complete: {told}. Only finished runs are scored.")
    if failed := [entry for entry in entries if entry.status.startswith("failed")]:
        rows = [
            [entry.variant, "/".join(entry.folders[-1].path.parts[-2:]), entry.status] for entry in failed
        ]
        page.add_table([["Variant", "Run", "Outcome"], *rows], of_numbers=False)
    if not tables:
        page.add("p", "No agent has been scored.")
        return
    counts = [len(curve.measured) for own in curves.values() for seeds in own.values() for curve in seeds]
    points = " to ".join(map(str, sorted({min(counts), max(counts)})))
    page.add(
        "p",
        f"Of each run's kept agents, {points} are scored, evenly over its training, with the options "
        f"“{measure.player}”, in {measure.games} games against each opponent. A draw is half a win. "
        "The area is the mean of those scores, and a lead is over the first variant. Bars and ± are 95% "
        "intervals over the seeds; one seed gives none. Head to head is a variant's score against the first "
        "one, with their last agents. Elo is from a round robin of the last agents"
        f" (the best {MAX_ENTRANTS} at most), with {measure.tournament_games} games for each pair, "
        "in as many seeds as all variants have. With one, the interval is that of the games.",
    )
    if ALL_GAMES in tables:
        page.add("h2", "The mean over the games")
        page.add_table(tables[ALL_GAMES])


def _add_games(
    page: Page, entries: list[Entry], curves: Curves, tables: dict[str, Table], measure: Measure
) -> dict[str, bytes]:
    """Returns the figures by their files' names."""
    plotter, figures = Plotter(list(dict.fromkeys(entry.variant for entry in entries))), {}
    by_game: dict[str, dict[str, list[Entry]]] = {}
    for entry in entries:
        by_game.setdefault(shortest_name(entry.game), {}).setdefault(entry.variant, []).append(entry)
    for game, variants in by_game.items():
        stem = re.sub(r"[^\w.-]+", "-", game)[:100]
        page.add("h2", game)
        if game in curves:
            opponents = opponents_of(measure, next(iter(variants.values()))[0].game)
            page.add(
                "p",
                f"The opponents are {', '.join(opponents)}."
                if opponents
                else "A score is the mean of a game's points.",
            )
            png = figures[f"strength-{stem}.png"] = plotter.strength(game, curves[game], measure.scaling)
            page.add_image(png, "Strength against time and against evaluations")
            page.add_table(tables[game])
        png = figures[f"training-{stem}.png"] = plotter.training(game, variants)
        page.add_image(png, "Losses, entropy and speed against time")
        if len(differing := differing_settings(variants)) > 1:
            page.add("h3", "The settings that differ")
            page.add_table(differing, of_numbers=False)
    return figures
