"""A record with its variations spelt out, as a flat list of nodes. A node's first child is its main line."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

from sparring._support.errors import InputError
from sparring.games import Game, Position, conventions_of
from sparring.records._formats import FORMATS, usual_suffix
from sparring.records._record import MAX_STEPS, Record, Step, take_step

_MOST_CHARACTERS = 1_000_000  # of variations that are spelt out


@dataclass(frozen=True)
class Node(Step):
    """The first stands for the start. Its `variations` are those that are not spelt out."""

    parent: int = -1  # an earlier node
    seat: int | None = None  # of the player who chose the move


def unfold(record: Record) -> list[Node]:
    """A variation stays a text if it breaks the rules, or once there are very many."""
    nodes = [Node(comment=record.comment, written=record.written, variations=record.variations)]
    positions, passes = [record.game.position()], dict[int, int]()

    def add(parent: int, steps: Sequence[Step]) -> None:
        for step, before, after in _taken(positions[parent], steps):
            if step is _FORCED_PASS and passes.setdefault(parent, len(nodes)) < len(nodes):
                parent = passes[parent]
                continue
            move, is_choice = step.move and (after.last_move or step.move), not before.is_chance
            seat = before.to_move if move and is_choice else None
            nodes.append(Node(**vars(replace(step, move=move)), parent=parent, seat=seat))
            positions.append(after)
            parent = len(nodes) - 1

    add(0, record.steps)
    most_nodes, characters = len(nodes) + MAX_STEPS, 0
    for number, node in enumerate(nodes):  # it grows
        waiting, kept = list(node.variations), []
        for text in waiting:  # and so does this
            characters += len(text)
            try:
                if len(nodes) > most_nodes or characters > _MOST_CHARACTERS:
                    raise InputError("too many variations")
                others, steps = FORMATS[record.suffix].read_line(record, positions[number], text)
                add(number, steps)
            except InputError:
                others, steps = (), []
            waiting += others if steps else ()
            kept += [] if steps else [text]
        nodes[number] = replace(node, variations=tuple(kept))
    if record.suffix == usual_suffix(record.game):
        return nodes
    return [
        replace(own, comment=" ".join([own.comment, *own.variations]).strip(), written=None, variations=())
        for own in nodes
    ]


_FORCED_PASS = Step("pass")


def _taken(position: Position, steps: Sequence[Step]) -> list[tuple[Step, Position, Position]]:
    """Each step with the positions around it, and the passes that a record may leave out."""
    taken, implies_passes = [], not conventions_of(position.game.rules).is_editable
    for step in steps:
        before, after = take_step(position, step)
        if implies_passes and before is not position:
            taken.append((_FORCED_PASS, position, before))
        taken.append((step, before, position := after))
    return taken


def fold(game: Game, nodes: Sequence[Node]) -> Record:
    """In the game's usual format."""
    positions, children = [game.position()], defaultdict(list)
    for number, node in enumerate(nodes[1:], 1):
        if not 0 <= node.parent < number:
            raise InputError("a move must follow an earlier one")
        positions.append(take_step(positions[node.parent], node)[1])
        children[node.parent].append(number)
    folded = list(nodes)

    def line_from(number: int) -> list[Node]:
        line = [number]
        while children[line[-1]]:
            line.append(children[line[-1]][0])
        return [folded[own] for own in line]

    suffix, start = usual_suffix(game), nodes[0]
    record = Record(game, line_from(0)[1:], comment=start.comment, suffix=suffix, written=start.written or "")
    for number in reversed(range(len(nodes))):  # a line's own variations come later, and are done by now
        lines = map(line_from, children[number][1:])
        texts = [FORMATS[suffix].write_line(record, positions[number], line) for line in lines]
        folded[number] = replace(nodes[number], variations=(*nodes[number].variations, *texts))
    return replace(record, steps=line_from(0)[1:], variations=folded[0].variations)
