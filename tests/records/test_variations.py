"""Side lines through the page's tree and back, and the game that a file's content names."""

import random

import pytest
from helpers import GAMES
from sgfmill import sgf

from sparring import InputError, load_game
from sparring.records import Node, fold, parse_any_record, parse_record, unfold, writer_for


def written(game, nodes):
    record = fold(game, nodes)
    return writer_for(record.suffix, game)(record, [""] * sum(bool(step.move) for step in record.steps))


def lines_of(nodes):
    """The moves to each node, with the main line first."""
    paths = [()]
    for node in nodes[1:]:
        paths.append((*paths[node.parent], node.move))
    children = {path: [own[-1] for own in paths[1:] if own[:-1] == path] for path in paths}
    return {path: (own[:1], sorted(own)) for path, own in children.items()}


@pytest.mark.parametrize(
    "spec", ["go:size=5", "hex:size=4,swap=false", "othello:size=4", "gardner-chess", "2048"]
)
def test_a_random_tree_is_saved_and_read_back(spec):
    game, rng = load_game(spec), random.Random(0)
    nodes, positions = [Node()], [game.position()]
    for _ in range(150):
        parent = len(nodes) - 1 if rng.random() < 0.8 else rng.randrange(len(nodes))
        taken = {node.move for node in nodes if node.parent == parent}
        if moves := sorted(set(positions[parent].move_names.values()) - taken):
            nodes.append(Node(rng.choice(moves), parent=parent))
            positions.append(positions[parent].play(nodes[-1].move))
    record = parse_record(written(game, nodes).encode(), load_game(game.name))
    assert record.game.spec == game.spec and lines_of(unfold(record)) == lines_of(nodes)


def test_an_sgf_keeps_its_marks_and_the_variations_that_break_the_rules():
    text = "(;SZ[9]EV[Cup]AB[aa];B[ee]TR[ee];N[idea](;W[cc]C[a\\]b](;B[dd])(;B[cc]C[taken]))"
    text += "(;C[or];W[gg]LB[aa:1]))"
    game = load_game("go")
    nodes = unfold(parse_record(text.encode(), game))
    assert [node.move for node in nodes[2:]] == ["E5", "C7", "D6", "G3"]

    def properties(node):
        own = {
            name: node.get_raw_list(name)
            for name in node.properties()
            if name not in ("GM", "FF", "CA", "KM", "XO")
        }
        return own, [properties(child) for child in node]

    assert properties(sgf.Sgf_game.from_string(written(game, nodes)).root) == properties(
        sgf.Sgf_game.from_string(text).root
    )


def test_a_side_line_takes_the_colours_of_little_golem():
    record = parse_record(b"(;GM[11]SZ[5]SO[littlegolem.net];W[bb];B[cc])", load_game("hex"))
    text = written(record.game, [*unfold(record), Node("d4", parent=1)])
    assert "B[d4]" in text and len(unfold(parse_record(text.encode(), record.game))) == 4


@pytest.mark.parametrize(
    ("text", "spec"),
    [
        ("f5d6c3d3c4", "othello"),
        ('[Variant "gardner"]\n1. a3 *', "gardner-chess"),
        ("(;GM[4]SZ[9]XO[line=4];B[ee])", "gomoku:size=9,line=4"),
        ("(;SZ[9];B[ee];W[])", "go"),
        ("# sparring moves 1: dots-and-boxes\na1b1", "dots-and-boxes"),
        ("XGID=-b----E-C---eE---c-e----B-:0:0:1:52:0:0:0:0:10", "backgammon"),
        ("4453", "connect4"),
    ],
)
def test_a_files_content_decides_its_game(text, spec):
    assert parse_any_record(text.encode(), list(map(load_game, GAMES))).game.spec == load_game(spec).spec


@pytest.mark.parametrize(
    ("text", "words"),
    [("(;GM[11];B[a1];W[a1])", "Hex, move 2"), ('[Variant "gardner"]\n1. a3 a5', "Gardner chess, move 2")],
)
def test_a_refusal_is_that_of_the_files_own_game(text, words):
    with pytest.raises(InputError, match=words):
        parse_any_record(text.encode(), list(map(load_game, GAMES)))
