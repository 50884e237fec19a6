"""What a report says in numbers: each variant's curves, and how the variants compare."""

import itertools
import math
import statistics
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sparring.arena import Games, likelihood_elo
from sparring.experiments._entries import TOTALS, Entry
from sparring.experiments._intervals import Estimate, difference, first_reaching, mean_of
from sparring.experiments._judge import Judge
from sparring.experiments._study import Measure, shortest_name

ALL_GAMES = "all games"
MAX_ENTRANTS = 12  # in a game's tournament


class Curve(NamedTuple):
    """One run on one game. The first three are (points,)."""

    minutes: list[float]
    evaluations: list[float]
    scores: list[float]
    scaling: list[float]
    entry: Entry

    @property
    def area(self) -> float:
        """The mean score at even shares of the run, for which it may not have kept an agent each."""
        totals = [line[TOTALS[self.entry.unit]] for line in self.entry.spread(len(self.scores))]
        return float(np.interp(np.linspace(0, totals[-1], len(totals) + 1)[1:], totals, self.scores).mean())

    @property
    def measured(self) -> list[tuple[float, float, float]]:
        """Its points, once each: a run that kept few agents has the same one at several shares."""
        return list(dict.fromkeys(zip(self.minutes, self.evaluations, self.scores, strict=True)))


Curves = dict[str, dict[str, list[Curve]]]  # by game, then by variant; one for each seed


@dataclass(frozen=True)
class Standing:
    """One variant on one game, or on "all games". Scores are 0..1."""

    game: str
    variant: str
    seeds: int
    area: Estimate  # the mean score over the budget
    final: Estimate
    area_lead: Estimate | None  # over the first variant
    final_lead: Estimate | None
    elo: Estimate | None = None  # in the final tournament
    minutes_to_level: Estimate | None = None  # if every seed rose to it between two points
    evaluations_to_level: Estimate | None = None
    minutes: float | None = None  # of a run, on average
    evaluations: float | None = None
    head_to_head: Estimate | None = None  # the last agent's score against the first variant's
    lead_spread: float | None = None  # the standard deviation of one seed's lead in area


def measure_curves(entries: Sequence[Entry], judge: Judge, measure: Measure) -> Curves:
    curves: Curves = {}
    for entry in entries:
        if entry.is_judged and measure.games:
            lines = entry.spread(measure.points)
            curve = Curve(
                [line["seconds"] / 60 for line in lines],
                [line["evaluations"] for line in lines],
                judge.curve(entry),
                judge.scaling(entry),
                entry,
            )
            curves.setdefault(shortest_name(entry.game), {}).setdefault(entry.variant, []).append(curve)
    order = list(dict.fromkeys(entry.variant for entry in entries))
    return {game: {name: own[name] for name in order if name in own} for game, own in curves.items()}


def is_in_points(variants: dict[str, list[Curve]]) -> bool:
    """Whether these are of a game for one, whose scores are no shares."""
    return any(curve.entry.game.player_count == 1 for seeds in variants.values() for curve in seeds)


def standings(curves: Curves, baseline: str, judge: Judge, measure: Measure) -> list[Standing]:
    rows = []
    are_comparable = len(curves) > 1 and not any(map(is_in_points, curves.values()))
    for name in next(iter(curves.values())) if are_comparable else ():
        seeds, base = ([own.get(variant, []) for own in curves.values()] for variant in (name, baseline))
        if all(seeds):
            row = _standing(ALL_GAMES, name, seeds, base)
            rows.append(replace(row, head_to_head=_head_to_head(seeds, base, judge, measure)))
    for game, variants in curves.items():
        ratings = (
            _tournament(variants, judge) if measure.tournament_games and not is_in_points(variants) else {}
        )
        for name, own in variants.items():
            minutes = [first_reaching(measure.level, one.minutes, one.scores) for one in own]
            evaluations = [first_reaching(measure.level, one.evaluations, one.scores) for one in own]
            if is_in_points(variants):  # the level is a share of the games
                minutes = evaluations = [None]
            row = replace(
                _standing(game, name, [own], [variants.get(baseline, [])]),
                elo=ratings.get(name),
                minutes_to_level=_mean_cost(minutes),
                evaluations_to_level=_mean_cost(evaluations),
                minutes=statistics.fmean(one.minutes[-1] for one in own),
                evaluations=statistics.fmean(one.evaluations[-1] for one in own),
                head_to_head=_head_to_head([own], [variants.get(baseline, [])], judge, measure),
            )
            rows.append(row)
    return rows


def _standing(game: str, variant: str, by_game: list[list[Curve]], baseline: list[list[Curve]]) -> Standing:
    seeds = min(map(len, by_game))
    readings: list[Callable[[Curve], float]] = [lambda curve: curve.area, lambda curve: curve.scores[-1]]
    area, final = (mean_of(*_samples(by_game, reading)) for reading in readings)
    are_shares = by_game[0][0].entry.game.player_count > 1
    if are_shares:
        area, final = area.within(0, 1), final.within(0, 1)
    if by_game[0] is baseline[0] or not all(baseline):
        return Standing(game, variant, seeds, area, final, None, None)
    area_lead, final_lead = (difference(_samples(by_game, own), _samples(baseline, own)) for own in readings)
    if are_shares:
        area_lead, final_lead = area_lead.within(-1, 1), final_lead.within(-1, 1)
    groups = [_samples(side, readings[0]) for side in (by_game, baseline)]
    spread = None
    if area_lead.interval:
        spread = math.sqrt(sum(np.var(group, ddof=1) / len(side) ** 2 for side in groups for group in side))
    return Standing(game, variant, seeds, area, final, area_lead, final_lead, lead_spread=spread)


def _samples(by_game: list[list[Curve]], reading: Callable[[Curve], float]) -> list[list[float]]:
    """Independent groups: one for each game, or one in all where the games share their runs."""
    groups = [list(map(reading, seeds)) for seeds in by_game]
    runs = {tuple(curve.entry.folders[-1].path for curve in seeds) for seeds in by_game}
    return [np.mean(groups, axis=0).tolist()] if len(runs) == 1 else groups


def _mean_cost(costs: list[float | None]) -> Estimate | None:
    reached = [cost for cost in costs if cost is not None]
    return mean_of(reached).within(0, math.inf) if len(reached) == len(costs) else None


def _head_to_head(
    by_game: list[list[Curve]], baseline: list[list[Curve]], judge: Judge, measure: Measure
) -> Estimate | None:
    """These are matches of the tournament, so the judge has to play them only once."""
    has_rivals = by_game[0][0].entry.game.player_count > 1
    if by_game[0] is baseline[0] or not (all(baseline) and has_rivals and measure.tournament_games):
        return None
    groups = []
    for seeds, others in zip(by_game, baseline, strict=True):
        pairs = zip(_in_order_of_seed(others), _in_order_of_seed(seeds), strict=False)
        tallies = [judge.duel(other.entry, own.entry) for other, own in pairs]
        groups.append([(losses + draws / 2) / measure.tournament_games for _, draws, losses in tallies])
    return mean_of(*groups).within(0, 1)


def _in_order_of_seed(curves: list[Curve]) -> list[Curve]:
    return sorted(curves, key=lambda curve: curve.entry.settings["seed"])


def _tournament(variants: dict[str, list[Curve]], judge: Judge) -> dict[str, Estimate]:
    """A round robin of the last agents for each seed that all have. With one, the interval is its games'."""
    by_strength = sorted(
        variants, key=lambda name: -statistics.fmean(one.scores[-1] for one in variants[name])
    )
    names = [name for name in variants if name in by_strength[:MAX_ENTRANTS]]
    if len(names) < 2:
        return {}
    fits, by_seed = [], [_in_order_of_seed(variants[name]) for name in names]
    for entrants in zip(*by_seed, strict=False):
        pairs = np.array(list(itertools.combinations(range(len(names)), 2)))
        tallies = np.array(
            [judge.duel(entrants[first].entry, entrants[second].entry) for first, second in pairs]
        )
        first, second = pairs.repeat(tallies.sum(axis=1), axis=0).T
        games = Games(first, second, np.tile([1, 0.5, 0], len(pairs)).repeat(tallies.ravel()))
        fits.append(likelihood_elo(games, len(names), np.random.default_rng(0)))
    if len(fits) > 1:
        return {name: mean_of([elo[index] for elo, _ in fits]) for index, name in enumerate(names)}
    elo, (low, high) = fits[0][0].tolist(), np.percentile(fits[0][1], [2.5, 97.5], axis=0).tolist()
    return {name: Estimate(elo[index], (low[index], high[index])) for index, name in enumerate(names)}
