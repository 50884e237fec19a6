import numpy as np
import pytest
from helpers import shared_data

from sparring import InputError, load_game
from sparring.records._position_sets import read_position_set


def read(tmp_path, text, encoding="utf-8", game="connect4"):
    (tmp_path / "set.csv").write_bytes(text.encode(encoding))
    return read_position_set(tmp_path / "set.csv", load_game(game))


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("position,best\n4453,2 6\nstart,4\n", "utf-8"),
        ("position,best\n# wins, and draws\n4453,2 6\n#TODO\n#44,3\nstart,4\n", "utf-8"),
        ("Position;BEST\r\n4453;2 6\r\n;;\r\nSTART;4", "utf-8-sig"),
        ("position\tbest\r4453\t2  6\r\rstart\t4\r", "utf-16"),
        ("Übungen, 2. Teil\n\nsep=;\nnote;best;position\né;2,6;4 4 5 3\n;4;Start\n", "cp1252"),
        ('"position", "best",\n"4,4,5,3", "2 6",\n"start", 4,\n', "utf-8"),
        ('position,best\n="4453",2 6\nposition,best\nstart,4.0\n', "utf-8"),
    ],
)
def test_a_set_reads_the_same_however_it_was_saved(tmp_path, text, encoding):
    states, best, _ = read(tmp_path, text, encoding)
    game = load_game("connect4")
    assert np.array_equal(states, [game.position("4453").state, game.position().state])
    assert [np.flatnonzero(row).tolist() for row in best] == [[1, 5], [3]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no header"),
        ("moves,best\n44,3\n", "no header"),
        ("position,best\n", "no positions"),
        ("position,best,best\n44,3,4\n", "stands twice"),
        ("position,best\n44,3\n\n48,3\n", "line 4: move 2: illegal move '8'"),
        ("position,best\n444444,4\n", "line 2: illegal move '4'"),
        ("position,best\n44,3,5\n", "more cells"),
        ("position,best\n44\n", "no best move"),
        ("position,best\n2.25258E+36,6\n", "spreadsheet has rounded"),
        ("position,best\n44,3\n#VALUE!,6\n", "line 3: move 1: illegal move '#VALUE!'"),
        ("position,best\n44,3\n#N/A,6\n", "line 3: move 1: illegal move '#N/A'"),
        ("position,best\n44,3\n#¡VALOR!,6\n", "line 3: move 1: illegal move"),
        ("position,best\n1212121,6\n", "the game is over"),
    ],
)
def test_a_bad_set_is_explained(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


def test_the_othello_problems_open():
    states, best, _ = read_position_set(shared_data("othello") / "ffo.csv", load_game("othello"))
    assert len(states) == 79 and best[0].sum() == 5
