"""The page about a game's balance."""

import io
from html import escape

import matplotlib as mpl
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from sparring.experiments._balance.findings import Share, Variant
from sparring.experiments._balance.wording import levels_table, percent, seats_table, verdict
from sparring.experiments._page import Page
from sparring.experiments._plots import STYLE
from sparring.games import PLAYER_COLOURS, SEATS, Cell, Drawing, Game, Position

_MOST_LISTED = 5  # of the best first moves, and of the worst
_MOST_UNUSED = 30
_MOST_REPLAYED = 400  # positions of a game
_BOARDS = """<style>
.board { margin: .5em 0; white-space: nowrap; text-align: center }
.board p { display: flex; margin: 0; max-width: none }
.board i, .board b { flex: none; width: 34px; height: 34px; font: 600 13px/34px system-ui; overflow: hidden }
.board b { box-shadow: inset 0 0 0 .5px #b9b19c; background: #fbf8ef }
.board i { opacity: .6; font-weight: 400 }
.hexagons b { border-radius: 50% }
input[type=range] { width: min(30em, 100%) }
</style>"""
_SHOW_FRAME = "[...this.nextElementSibling.children].forEach((frame, at) => frame.hidden = at != this.value)"


def page_of(variants: list[Variant], games: list[Game]) -> bytes:
    page = Page(f"The balance of {games[0].name}")
    page.add_markup(_BOARDS)
    page.add(
        "p",
        "A seat's score is its share of the wins, with draws shared out; where the rules give payoffs, it "
        "runs from the worst (0%) to the best (100%). The true figure lies in the brackets 19 times in 20. "
        "Strong play is the agent at its best, which is not perfect play. Casual play thinks a sixteenth as "
        "long and makes 1 move in 20 at random. A beginner hardly thinks, and 1 move in 4 is random.",
    )
    if len(variants) > 1:
        page.add("h2", "The variants in strong play")
        page.add_table(levels_table("Variant", [(variant.title, variant) for variant in variants]))
        rows = [[variant.title, " ".join(verdict(variant))] for variant in variants]
        page.add_table([["Variant", "Verdict"], *rows], of_numbers=False)
    for variant, game in zip(variants, games, strict=True):
        page.add("h2", variant.title)
        page.add("p", " ".join(verdict(variant)))
        page.add_table(seats_table(variant))
        page.add_image(_plot(variant), "Each seat's score, the draws and the length, by strength of play")
        origin = ", which went on from the agent of an earlier variant" * variant.is_inherited
        page.add("p", f"The player is {variant.player}{origin}.")
        for add in (_add_skill, _add_first_moves, _add_unused, _add_replays):
            add(page, variant, game)
    return page.html()


def _plot(variant: Variant) -> bytes:
    levels, places = variant.levels, np.arange(len(variant.levels))
    with mpl.rc_context(STYLE):
        figure = Figure((10, 3.2), layout="constrained")
        scores, draws, lengths = figure.subplots(1, 3)
        lines = [
            (scores, [level.seats[seat] for level in levels], PLAYER_COLOURS[seat], f"{SEATS[seat]} seat")
            for seat in range(len(variant.seats))
        ]
        lines.append((draws, [Share(level.draws, level.draws_interval) for level in levels], "#444", ""))
        lines.append((lengths, [Share(own.length.mean, own.length.interval) for own in levels], "#444", ""))
        for panel, shares, colour, label in lines:
            aside = places + 0.04 * len(panel.collections)
            panel.plot(
                aside, [share.score for share in shares], "o-", color=colour, label=label, markersize=4
            )
            panel.vlines(aside, *np.transpose([share.interval for share in shares]), color=colour, alpha=0.45)
        for panel, title in ((scores, "Score"), (draws, "Draws"), (lengths, "Moves in a game")):
            panel.set(title=title, ylim=(0, 1.1 * panel.dataLim.ymax) if panel is lengths else (-0.03, 1.03))
            panel.set_xticks(places, [level.strength for level in levels])
        for panel in (scores, draws):
            panel.yaxis.set_major_formatter(PercentFormatter(1))
        figure.legend(loc="outside lower left", ncols=len(variant.seats), frameon=False)
        figure.savefig(png := io.BytesIO(), format="png", dpi=110, metadata={"Software": None})
    return png.getvalue()


def _add_skill(page: Page, variant: Variant, game: Game) -> None:
    page.add("h3", "Does skill pay?")
    page.add(
        "p", "One strong player takes each seat in turn. The solver is a search that has learnt nothing."
    )
    rows = [[own.rival, percent(own.share), f"{own.even:.0%}"] for own in variant.contests]
    page.add_table([["In the other seats", "The strong player scores", "An even score"], *rows])
    beginner = next(contest for contest in variant.contests if contest.rival == "beginner")
    if game.outcome_count:
        page.add(
            "p",
            "Each run of luck was played again with the strong player in every other seat. Among beginners, "
            f"one seat still won every time in {beginner.same_winner:.0%} of them. There luck beat skill.",
        )
    else:
        page.add("p", "The game has no dice or cards, so luck decides nothing but guesses and mistakes.")
    if variant.lead_changes is not None:
        page.add(
            "p",
            f"As the agent sees it, the lead changes hands {variant.lead_changes:.1f} times in a game. "
            f"In {variant.comebacks:.0%} of the games, the winner came from behind.",
        )


def _add_first_moves(page: Page, variant: Variant, game: Game) -> None:
    if not variant.foresees:
        page.add(
            "p",
            "The agent does not foresee these results, so it cannot judge first moves or the lead.",
        )
    if not (moves := variant.first_moves):
        return
    page.add("h3", "The first move")
    page.add("p", "The score that the agent expects for whoever begins so, in percent.")
    scores: dict[Cell, float] = {}
    for move in reversed(moves):  # the best move to a cell stands for it
        scores |= dict.fromkeys(list(game.rules.action_cells(move.action))[-1:], move.score)
    spread = max(0.05, *(abs(move.score - variant.even) for move in moves))
    _add_map(
        page,
        game,
        {cell: (f"{100 * own:.0f}", (own - variant.even) / spread) for cell, own in scores.items()},
    )
    ends = zip(moves[: min(_MOST_LISTED, (len(moves) + 1) // 2)], moves[::-1], strict=False)
    rows = [[best.move, f"{best.score:.0%}", worst.move, f"{worst.score:.0%}"] for best, worst in ends]
    page.add_table([["Best", "", "Worst", ""], *rows], of_numbers=False)


def _add_unused(page: Page, variant: Variant, game: Game) -> None:
    page.add("h3", "What strong play leaves unused")
    unused = variant.unused_moves
    more = f", and {len(unused) - _MOST_UNUSED} more" * (len(unused) > _MOST_UNUSED)
    listed = f"These moves were often possible, and never made: {', '.join(unused[:_MOST_UNUSED])}{more}."
    page.add("p", listed if unused else "Every move that was often possible was also made.")
    marks = {
        (row, column): (f"{use:.1f}" if use else "0", use - 1)
        for row, uses in enumerate(variant.cell_use)
        for column, use in enumerate(uses)
        if use is not None
    }
    _add_map(page, game, marks, "How often a move goes to each cell, where 1 is as often as by chance.")


def _add_map(page: Page, game: Game, marks: dict[Cell, tuple[str, float]], caption: str = "") -> None:
    """Each mark is a text and a shade, from -1 (red) to 1 (blue). It needs a drawing of that board."""
    drawing = game.position().drawing(0)
    if marks and np.shape(drawing.cells) == game.rules.board_shape:
        if caption:
            page.add("p", caption)
        page.add_markup(_board(drawing, marks))


def _add_replays(page: Page, variant: Variant, game: Game) -> None:
    page.add("h3", "Typical games")
    for actions in variant.typical_games:
        positions: list[Position] = [game.position()]
        for action in actions:
            positions.append(positions[-1].play(positions[-1].move_name(action)))
        frames = []
        for position in positions[-_MOST_REPLAYED:]:
            drawing = position.drawing()
            step = f"{len(position.moves)}. {position.moves[-1]}" if position.moves else "The start"
            notes = escape("\n".join([step, *map(str, drawing.notes)]))
            hidden = "" if position.is_over else " hidden"
            frames.append(f"<section{hidden}>{_board(drawing, {})}<pre>{notes}</pre></section>")
        last, summary = len(frames) - 1, escape(positions[-1].result_text())
        page.add_markup(
            f'<details><summary>{summary}</summary><input type="range" aria-label="Move" max="{last}" '
            f'value="{last}" oninput="{_SHOW_FRAME}"><div>{"".join(frames)}</div></details>'
        )


def _board(drawing: Drawing, marks: dict[Cell, tuple[str, float]]) -> str:
    def labels(*texts: str) -> str:
        return "".join(f"<i>{escape(str(text))}</i>" for text in texts)

    lines = [f"<p>{labels('', *drawing.column_labels)}</p>"] if drawing.column_labels else []
    for row, texts in enumerate(drawing.cells):
        cells = [labels(drawing.row_labels[row] if drawing.row_labels else "")]
        for column, text in enumerate(texts):
            owner = drawing.owners.get((row, column))
            style = "" if owner is None else f' style="color:{PLAYER_COLOURS[owner]}"'
            if (row, column) in marks:
                text, shade = marks[row, column]
                colour = mpl.colors.to_hex(mpl.colormaps["RdBu"](0.5 + 0.28 * np.clip(shade, -1, 1)))
                style = f' style="background:{colour}"'
            cells.append(f"<b{style}>{'' if text == '.' else escape(str(text))}</b>")
        indent = f' style="margin-left:{17 * row}px"' * (drawing.layout == "hexagons")
        lines.append(f"<p{indent}>{''.join(cells)}</p>")
    return f'<div class="board {escape(drawing.layout)}">{"".join(lines)}</div>'
