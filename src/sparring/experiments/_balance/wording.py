"""The findings in a designer's words, for the terminal and the page."""

from sparring.experiments._balance.findings import Level, Share, Variant
from sparring.experiments._tables import Table
from sparring.games import SEATS

_SAFETY = 1.5  # times the interval; within the plain one, 1 random player in 40 would pass
_SETTLED = 0.9  # of the games have one result


def percent(share: Share) -> str:
    return "{:.0%} ({:.0f} to {:.0f})".format(share.score, *(100 * end for end in share.interval))


def seats_table(variant: Variant) -> Table:
    return levels_table("Play", [(level.strength, level) for level in variant.levels])


def levels_table(heading: str, levels: list[tuple[str, Level]]) -> Table:
    seats = max(len(level.seats) for _, level in levels)
    rows = [
        [
            heading,
            *(f"{seat.capitalize()} seat" for seat in SEATS[:seats]),
            "Draws",
            "Moves",
            "Distinct games",
        ]
    ]
    for name, level in levels:
        scores = [*map(percent, level.seats), *[""] * (seats - len(level.seats))]
        draws = percent(Share(level.draws, level.draws_interval))
        moves = "{:.1f} ({:.1f} to {:.1f})".format(level.length.mean, *level.length.interval)
        rows.append([name, *scores, draws, moves, f"{level.distinct_games} of {level.games}"])
    return rows


def doubts(variant: Variant) -> list[str]:
    """The reasons why its player may be too weak to tell."""
    contests, casual = {contest.rival: contest for contest in variant.contests}, variant.levels[-2]
    random, solver = contests["random"], contests.get("solver")
    margin = _SAFETY * (random.share.score - random.share.interval[0])
    reasons = {
        "it does not clearly beat random moves": random.share.score - margin <= random.even,
        "it does worse than a search that has learnt nothing": solver
        and solver.share.score < solver.even - 0.1,
        f"it passes over {' '.join(variant.overlooked)}, which turns the result round": variant.overlooked,
        "casual play favours another seat": len({casual.favoured, variant.favoured} - {None}) > 1,
    }
    return [reason for reason, holds in reasons.items() if holds]


def verdict(variant: Variant) -> list[str]:
    if reasons := doubts(variant):
        return [f"No verdict: the player may be too weak, since {', and '.join(reasons)}. Train for longer."]
    if variant.favoured is not None:
        seat, share = SEATS[variant.favoured], variant.seats[variant.favoured]
        lines = [
            f"The {seat} seat is favoured: it scores {percent(share)}, where {variant.even:.0%} is even."
        ]
    elif variant.draws == 1:
        lines = ["No seat is favoured: every strong game ended level."]
    else:
        most = max(seat.interval[1] for seat in variant.seats)
        lines = [
            f"No seat is clearly favoured: none scores above {most:.0%}, where {variant.even:.0%} is even."
        ]
    if 0.5 < variant.draws < 1:
        lines.append("Most strong games end level.")
    if not variant.has_luck and len(variant.seats) == 2 and max(variant.draws, *_wins(variant)) < _SETTLED:
        lines.append("That holds at this strength. Perfect play would always end one way, which may be any.")
    return lines


def _wins(level: Level) -> list[float]:
    return [seat.score - level.draws / 2 for seat in level.seats]
