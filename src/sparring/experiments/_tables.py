"""A report's tables, as rows of text with the header first, and as CSV."""

import csv
import dataclasses
import io
import itertools
import math
from collections.abc import Callable, Iterable, Sequence

from sparring.experiments._entries import Entry
from sparring.experiments._intervals import Estimate
from sparring.experiments._plots import TRAINING
from sparring.experiments._standings import Curves, Standing
from sparring.experiments._study import Measure, shortest_name

Table = list[list[str]]


def standings_table(rows: Sequence[Standing], level: float, in_points: bool = False) -> Table:
    """The table of one game. Columns with nothing to say are left out."""
    factor, unit = (1, "points") if in_points else (100, "%")
    columns: dict[str, Callable[[Standing], str]] = {
        "Variant": lambda row: row.variant,
        "Seeds": lambda row: str(row.seeds),
        f"Area, {unit}": lambda row: _shown(row.area, factor, ".1f"),
        "Its lead": lambda row: _shown(row.area_lead, factor, "+.1f"),
        f"Final, {unit}": lambda row: _shown(row.final, factor, ".1f"),
        "Final lead": lambda row: _shown(row.final_lead, factor, "+.1f"),
        "Head to head, %": lambda row: _shown(row.head_to_head, 100, ".1f"),
        "Elo": lambda row: _shown(row.elo, 1, ".0f"),
        f"Minutes to {level:.0%}": lambda row: _shown(row.minutes_to_level, 1, ".2f"),
        f"Thousand evaluations to {level:.0%}": lambda row: _shown(row.evaluations_to_level, 1e-3, ",.0f"),
        "Minutes in all": lambda row: f"{row.minutes:,.1f}" if row.minutes else "",
        "Thousand evaluations in all": lambda row: (
            f"{row.evaluations / 1000:,.0f}" if row.evaluations else ""
        ),
    }
    filled = {name: cell for name, cell in columns.items() if any(map(cell, rows))}
    return [list(filled), *([cell(row) for cell in filled.values()] for row in rows)]


def _shown(estimate: Estimate | None, factor: float, form: str) -> str:
    if estimate is None:
        return ""
    mean = format(factor * estimate.mean, form)
    if estimate.interval is None:
        return mean
    low, high = estimate.interval
    if not math.isclose(estimate.mean, (low + high) / 2, abs_tol=1e-9):  # it was cut to the possible values
        return f"{mean} ({factor * low:{form}} to {factor * high:{form}})"
    return f"{mean} ± {factor * (high - low) / 2:{form.lstrip('+')}}"


def differing_settings(variants: dict[str, list[Entry]]) -> Table:
    """A row for each setting that is not the same in all of one game's runs, the seed apart."""
    rows = [["Setting", *variants]]
    for key in dict.fromkeys(key for seeds in variants.values() for key in seeds[0].settings):
        cells = [
            " or ".join(dict.fromkeys(_setting_text(entry.settings.get(key)) for entry in seeds))
            for seeds in variants.values()
        ]
        if key != "seed" and (len(set(cells)) > 1 or " or " in cells[0]):
            rows.append([key, *cells])
    return rows


def _setting_text(value: object) -> str:
    if isinstance(value, tuple):
        return " and ".join(value)
    return "unset" if value is None else f"{value:g}" if isinstance(value, float) else str(value).lower()


def csv_files(
    entries: Sequence[Entry], curves: Curves, rows: Sequence[Standing], measure: Measure
) -> dict[str, bytes]:
    strength, scaling = list[tuple](), list[tuple]()
    for game, variants in curves.items():
        for curve in itertools.chain(*variants.values()):
            label = (game, curve.entry.variant, curve.entry.settings["seed"])
            strength += [label + point for point in curve.measured]
            scaling += [label + point for point in zip(measure.scaling, curve.scaling, strict=True)]
    keys = ("iteration", "seconds", "evaluations", "updates", *TRAINING)
    training = (
        (game, entry.variant, entry.settings["seed"], *map(line.get, keys))
        for entry, game in ((entry, shortest_name(entry.game)) for entry in entries)
        for line in entry.lines
    )
    run = ("game", "variant", "seed")
    return {
        "summary.csv": _csv(list(_flat(rows[0])) if rows else run[:2], (_flat(row).values() for row in rows)),
        "strength.csv": _csv((*run, "minutes", "evaluations", "score"), strength),
        "scaling.csv": _csv((*run, "simulations", "score"), scaling),
        "training.csv": _csv((*run, *keys), training),
    }


def _flat(row: Standing) -> dict[str, object]:
    cells: dict[str, object] = {}
    for field in dataclasses.fields(row):
        value = getattr(row, field.name)
        if "Estimate" in str(field.type):
            low, high = (value and value.interval) or (None, None)
            cells |= {field.name: value and value.mean, f"{field.name}_low": low, f"{field.name}_high": high}
        else:
            cells[field.name] = value
    return cells


def _csv(header: Sequence[str], rows: Iterable[Iterable[object]]) -> bytes:
    writer = csv.writer(text := io.StringIO())
    writer.writerows(map(_cell, row) for row in (header, *rows))
    return text.getvalue().encode()


def _cell(value: object) -> object:
    """A spreadsheet would take a text that begins so for a formula."""
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return f"'{value}"
    return f"{value:.10g}" if isinstance(value, float) else value
