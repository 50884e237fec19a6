"""Writing SGF. What was read is written as it stood, and only new steps get new nodes."""

from collections.abc import Sequence

import numpy as np
from sgfmill import sgf_grammar

from sparring._support.specs import format_spec
from sparring.games import Position, conventions_of, go_editing
from sparring.records._record import Record, Step, take_step, walk
from sparring.records._sgf import (
    OWN_OPTIONS,
    colours_of,
    comment_of,
    first_value,
    node_text,
    parse_trees,
    point_text,
)
from sparring.records._stone_sgf import SET_UP, Node, sgf_of, stone_node


def write_sgf(record: Record, notes: Sequence[str]) -> str:
    """`notes` has a text, perhaps empty, to add to each move's comment."""
    game, options = record.game, record.game.options
    line = _line_text(record, game.position(), record.variations, record.steps)
    if not record.written and line.startswith(";") and record.steps[0].move is None:
        line = line[1:]  # editors expect handicap stones in the root
    tree = parse_trees(f"({record.written or node_text(_commented({}, record.comment))}{line})")[0]
    root, nodes = tree.sequence[0], list(sgf_grammar.main_sequence_iter(tree))
    root |= {"GM": [b"%d" % sgf_of(game).number], "FF": [b"4"], "CA": [b"UTF-8"]}
    root["SZ"] = [str(options["size"]).replace("x", ":").encode()]
    if "komi" in options:
        root["KM"] = [b"%g" % options["komi"]]
    if write_rule := sgf_of(game).write_rule:
        root["RU"] = [write_rule(options).encode()]
    if others := {name: value for name, value in options.items() if name not in ("size", "komi")}:
        root[OWN_OPTIONS] = [format_spec("", others).lstrip(":").encode()]
    result = record.result or ("" if record.written else _result(walk(game, record.steps).final))
    for name, text in {"PB": record.players[0], "PW": record.players[1], "RE": result}.items():
        if text != first_value(nodes, name):
            root[name] = [sgf_grammar.escape_text(text.encode())]
    moves = [node for node in nodes for name in "BW" if _is_move(node.get(name))]
    for node, note in zip(moves[: len(notes)], notes, strict=True):
        if note:
            node |= _commented({}, "\n\n".join(filter(None, (comment_of(node), note))))
    return sgf_grammar.serialise_game_tree(tree).decode()


def write_sgf_line(record: Record, position: Position, steps: Sequence[Step]) -> str:
    return f"({_line_text(record, position, (), steps)})"


def _line_text(record: Record, position: Position, others: Sequence[str], steps: Sequence[Step]) -> str:
    """Where there are `others`, the line goes on as the first of the variations."""
    parts, endings, colours = [], [], colours_of(record)
    for step in steps:
        before, position = take_step(position, step)
        text = step.written
        if text is None:
            is_go = conventions_of(record.game.rules).is_editable
            node = _go_node(before, position, step) if is_go else stone_node(before, position, step, colours)
            text = node_text(_commented(node, step.comment))
        if others and text:
            endings.append(")" + "".join(others))
            text, others = f"({text}", ()
        parts.append(text)
        others = [*others, *step.variations]
    return "".join([*parts, *others, *reversed(endings)])


def _go_node(before: Position, after: Position, step: Step) -> Node:
    game = before.game
    if step.move is not None:
        point = go_editing.vertex_action(game, step.move)
        return {"BW"[before.to_move]: [b"" if point == game.action_count - 1 else point_text(game, point)]}
    old, new, node = go_editing.stones_of(before), go_editing.stones_of(after), Node()
    for name, stone in SET_UP.items():
        if points := np.flatnonzero((new != old) & (new == stone)).tolist():
            node[name] = [point_text(game, point) for point in points]
    return node | {"PL": [(b"B", b"W")[after.to_move]]}


def _commented(node: Node, comment: str) -> Node:
    return node | {"C": [sgf_grammar.escape_text(comment.encode())]} if comment else node


def _result(final: Position) -> str:
    if not final.is_over:
        return ""
    is_go = conventions_of(final.game.rules).is_editable
    return go_editing.score_text(final) if is_go else {0: "B+", 1: "W+", None: "0"}[final.winner]


def _is_move(values: list[bytes] | None) -> bool:
    return values is not None and values[0].strip().lower() != b"swap-sides"
