"""Reading SGF, FF[1] to FF[4], mostly for Go. sgfmill has the grammar; its classes refuse too many files."""

import functools
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

from sgfmill import sgf_grammar

from sparring._support.errors import IllegalMoveError, InputError, quote
from sparring._support.specs import board_size
from sparring.games import (
    GAMES,
    Game,
    Position,
    built_in_names,
    conventions_of,
    go_editing,
    parse_game_options,
    rectangular_options,
    with_options,
)
from sparring.records._record import MAX_STEPS, OtherGameError, Record, Step, chosen, set_up_step, take_step
from sparring.records._stone_sgf import SET_UP, Node, colours_in, sgf_of, stone_steps

OWN_OPTIONS = "XO"  # a property of our own, for the options that SGF has none for
# A value (to the end, if it is not closed), a bracket that lacks its ";", or a property's name.
_TOKEN = re.compile(r"\[(?:[^\]\\]++|\\.)*+\]?|\((?=\s*+[A-Za-z]++\s*+\[)|[A-Za-z]++", re.DOTALL)
_STRUCTURE = re.compile(r"\[(?:[^\]\\]++|\\.)*+\]?|[();]", re.DOTALL)
_START = re.compile(r"\(\s*+(?:;|[A-Z]{1,2}\[)")


def is_sgf(text: str) -> bool:
    return bool(_START.search(text)) and "[" in text


def parse_trees(text: str) -> list[sgf_grammar.Coarse_game_tree]:
    start = _START.search(text)
    regular = _with_last_variations_bracketed(_TOKEN.sub(_regular, text[start.start() if start else 0 :]))
    try:
        return sgf_grammar.parse_sgf_collection(regular.encode())
    except ValueError as error:
        cause = str(error).rpartition(": ")[2]
        raise InputError(f"it is cut short or not valid SGF ({cause})") from None


def main_line(tree: sgf_grammar.Coarse_game_tree) -> list[Node]:
    nodes = list(sgf_grammar.main_sequence_iter(tree))
    if len(nodes) > MAX_STEPS:
        raise InputError(f"a record is limited to {MAX_STEPS:,} moves")
    return nodes


def first_value(nodes: list[Node], name: str) -> str:
    return next((text_of(node[name][0]).strip() for node in nodes if name in node), "")


def read_sgf(text: str, game: Game, number: int) -> Record:
    trees = parse_trees(text)
    nodes = main_line(tree := chosen(trees, number))
    first = functools.partial(first_value, nodes)
    number_of_game, usual_size = sgf_of(game)[:2]
    if first("GM") not in ("", str(number_of_game)):
        owners = built_in_names(lambda own: own.sgf and str(own.sgf.number) == first("GM"))
        other = conventions_of(GAMES[owners[0]]).title if owners else "another game"
        title = conventions_of(game.rules).title
        raise OtherGameError(f"it is an SGF of {other}, not of {title}: GM is {quote(first('GM'))}")
    komi = {"komi": _komi(first("KM"))} if first("KM") and "komi" in game.options else {}
    options = sgf_of(game).read_rule(first("RU")) if first("RU") else {}
    options |= parse_game_options(game, first(OWN_OPTIONS))
    game = with_options(game, options | {"size": _size(game, first("SZ") or str(usual_size))} | komi)
    start, *steps = _line(game.position(), tree, colours_in(nodes), first("HA"), has_root=True)
    players, kept = (first("PB"), first("PW")), (str(start.written), start.variations)
    return Record(game, steps, players, first("RE"), start.comment, len(trees), ".sgf", *kept)


def read_sgf_line(record: Record, position: Position, text: str) -> tuple[tuple[str, ...], list[Step]]:
    start, *steps = _line(position, parse_trees(text)[0], colours_of(record), "", has_root=False)
    steps[:1] = [replace(step, comment=f"{start.comment}\n{step.comment}".strip()) for step in steps[:1]]
    return start.variations, steps


def colours_of(record: Record) -> str:
    opening = record.written + "".join(step.written or "" for step in record.steps[:2])
    return colours_in(main_line(parse_trees(f"(;{opening})")[0]))


def node_text(node: Node) -> str:
    return ";" + "".join(f"{name}[{b']['.join(values).decode()}]" for name, values in node.items())


def _line(
    position: Position, tree: sgf_grammar.Coarse_game_tree, colours: str, handicap: str, has_root: bool
) -> list[Step]:
    """The start and then the main line's steps, which share the text of all the tree among them."""
    nodes, by_node = main_line(tree), defaultdict(list)
    opening, *played = _with_comments_on_moves(nodes)
    if conventions_of(position.game.rules).is_editable:
        found = _steps(position, played, handicap)
    else:
        found = stone_steps(position, played, list(map(comment_of, played)), colours)
    for index, step in found:
        by_node[index].append(replace(step, written=""))
    line, waiting, branches = [Step(comment=comment_of(opening), written="")], "", _branches(tree)
    for index, node in enumerate(nodes):
        own, waiting = by_node[index], waiting + node_text(node)
        # A node without a step stays with the one before it, unless the lines part between them.
        if (has_root and not index) or not (own or line[-1].variations or (len(line) == 1 and not has_root)):
            line[-1], waiting = replace(line[-1], written=f"{line[-1].written}{waiting}"), ""
        elif own:
            own[0], waiting = replace(own[0], written=waiting), ""
        line += own
        line[-1] = replace(line[-1], variations=line[-1].variations + branches.get(index, ()))
    if waiting:
        line[-1] = replace(line[-1], variations=(f"({waiting})", *line[-1].variations))
    return line


def _branches(tree: sgf_grammar.Coarse_game_tree) -> dict[int, tuple[str, ...]]:
    """By the index of the main line's node that they follow."""
    branches, index = {}, -1
    while tree.children:
        index += len(tree.sequence)
        tree, *others = tree.children
        branches[index] = tuple(sgf_grammar.serialise_game_tree(other).decode() for other in others)
    return branches


def _regular(token: re.Match) -> str:
    text = token[0]
    return "(;" if text == "(" else text.upper() if text.isalpha() and text.islower() else text


def _with_last_variations_bracketed(text: str) -> str:
    """Editors of the 1990s leave a node's last variation without brackets of its own."""
    added = [0]  # for each open bracket, those that we have opened within it
    last = ""

    def mend(token: re.Match) -> str:
        nonlocal last
        mark, before = token[0], last
        last = mark
        if mark == "(":
            added.append(0)
        elif mark == ")" and len(added) > 1:
            return ")" * (1 + added.pop())
        elif mark == ";" and before == ")" and len(added) > 1:
            added[-1] += 1
            return "(;"
        return mark

    return _STRUCTURE.sub(mend, text)


def text_of(value: bytes) -> str:
    return sgf_grammar.text_value(value).decode()


def comment_of(node: Node) -> str:
    return "\n".join(map(text_of, node.get("C", ())))


def _with_comments_on_moves(nodes: list[Node]) -> list[Node]:
    """Copies, in which a node with no move has given its comment to the move before, or to a new first."""
    copies: list[Node] = [{"C": []}]
    owner = copies[0]
    for node in nodes:
        copies.append(node | {"C": []})
        owner = copies[-1] if node.keys() & {"B", "W"} else owner
        owner["C"] += node.get("C", ())
    return copies


def _size(game: Game, text: str) -> int | str:
    """SZ has a square's side, or columns:rows."""
    match = re.fullmatch(r"(\d{1,3})(?:\s*:\s*(\d{1,3}))?", text)
    if not match:
        raise InputError(f"its size must be like 9 or 9:7, and SZ is {quote(text)}")
    size = board_size(f"{match[1]}x{match[2] or match[1]}")
    if isinstance(size, str) and not rectangular_options(type(game.rules)):
        raise InputError(f"its board must be square, and SZ is {quote(text)}")
    return size


def _komi(text: str) -> float:
    """Fox writes hundredths. Chinese records may count in stones, which are worth two points."""
    if not re.fullmatch(r"[+-]?(?:\d{1,4}(?:[.,]\d*)?|\.\d+)", text):
        raise InputError(f"its komi must be a number, and KM is {quote(text)}")
    komi = float(text.replace(",", "."))
    if komi in (275, 325, 350, 375):
        return komi / 50
    komi = komi / 100 if komi in (550, 650, 700, 750) else komi
    return 2 * komi if komi in (2.75, 3.25, 3.75) else komi


def _steps(position: Position, nodes: list[Node], handicap: str) -> Iterator[tuple[int, Step]]:
    """Each comes with the index of its node."""
    game, moves, numbered = position.game, 0, list(enumerate(nodes))
    opening = next((node for node in nodes if node.keys() & {"B", "W", *SET_UP}), {})
    count = int(handicap) if re.fullmatch(r"\d", handicap) else 0
    if count >= 2 and "W" in opening and not opening.keys() & SET_UP:  # some servers leave the stones out
        points = go_editing.handicap_points(game, count)
        numbered.insert(0, (0, {"AB": [point_text(game, point) for point in points]}))
    for index, node in numbered:
        steps, stones = [], go_editing.stones_of(position)
        try:
            for name, stone in SET_UP.items():
                for value in node.get(name, ()):
                    stones.reshape(game.rules.board_shape)[_rectangle(game, text_of(value))] = stone
            named = {"B": 0, "1": 0, "W": 1, "2": 1}.get(
                text_of(node.get("PL", [b""])[0]).strip().upper()[:1]
            )
            if node.keys() & SET_UP:
                usual = 1 if count >= 2 and not moves else position.to_move
                steps.append(set_up_step(stones, usual if named is None else named))
            elif named is not None:
                steps.append(Step(None, named))
            for name in (name for name in node if name in ("B", "W")):
                move = _vertex(game, text_of(node[name][0]))
                steps.append(Step(move, "BW".index(name), comment=comment_of(node)))
            for step in steps:
                position = take_step(position, step)[1]
                if step.move is not None:
                    moves += 1
        except IllegalMoveError as error:
            where = f"move {moves + 1}" if node.keys() & {"B", "W"} else f"the set-up after move {moves}"
            raise IllegalMoveError(f"{where}: {error}") from None
        yield from ((index, step) for step in steps)


def _point(game: Game, text: str) -> tuple[int, int]:
    """(row, column). The column's letter comes first."""
    place = [ord(letter) - ord("a") for letter in reversed("".join(text.split()).lower())]
    rows, columns = game.rules.board_shape
    if len(place) != 2 or not (0 <= place[0] < rows and 0 <= place[1] < columns):
        raise IllegalMoveError(f"{quote(text)} is not a point of a board of size {game.options['size']}")
    return place[0], place[1]


def point_text(game: Game, point: int) -> bytes:
    row, column = divmod(point, game.rules.board_shape[1])
    return bytes([ord("a") + column, ord("a") + row])


def _rectangle(game: Game, text: str) -> tuple[slice, slice]:
    if not text.strip():
        return slice(0), slice(0)
    rows, columns = zip(*(_point(game, corner) for corner in text.split(":", 1)), strict=True)
    return slice(min(rows), max(rows) + 1), slice(min(columns), max(columns) + 1)


def _vertex(game: Game, text: str) -> str:
    if text.strip().lower() in ("", "tt", "pass"):
        return "pass"
    row, column = _point(game, text)
    return go_editing.vertex_name(game, row * game.rules.board_shape[1] + column)
