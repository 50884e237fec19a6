import re

import numpy as np
import pytest
from helpers import FIXTURES, GAMES, MANCALA, shared_data
from hypothesis import given, settings
from hypothesis import strategies as st
from sgfmill import boards, sgf, sgf_grammar

import sparring
from sparring import InputError, load_game
from sparring.games._builtin.go_editing import stones_of
from sparring.records._formats import _text_of, parse_record, read_record, usual_suffix, writer_for
from sparring.records._record import Record, Step, walk
from sparring.records._sgf import parse_trees

GO, OTHELLO = load_game("go"), load_game("othello")
PROPERTY = settings(max_examples=60, derandomize=True, deadline=None, database=None)


def parsed(text, game=GO, **arguments):
    return parse_record(text.encode() if isinstance(text, str) else text, game, **arguments)


def walked(text, game=GO, **arguments):
    record = parsed(text, game, **arguments)
    return walk(record.game, record.steps)


def moves_of(text, game=GO, **arguments):
    return " ".join(step.move for step in walked(text, game, **arguments).moves)


def by_sgfmill(tree, size):
    """The final board and the number of moves, by another implementation of the rules."""
    board, count = boards.Board(size), 0
    for node in sgf_grammar.main_sequence_iter(tree):
        node = sgf.Node(node, sgf.Sgf_game(size).presenter)
        board.apply_setup(*node.get_setup_stones())
        colour, point = node.get_move()
        count += colour is not None
        if point:
            board.play(*point, colour)
    return [{None: 0, "b": 1, "w": 2}[stone] for row in board.board[::-1] for stone in row], count


def test_every_real_file_ends_on_the_board_that_sgfmill_reaches():
    files = sorted(shared_data("go").glob("*.sgf"))
    assert len(files) >= 26
    for file in files:
        for number in range(1, read_record(file, GO).games_in_file + 1):
            record = read_record(file, GO, number)
            moves, _, final = walk(record.game, record.steps)
            tree = parse_trees(_text_of(file.read_bytes(), None))[number - 1]
            assert (stones_of(final).tolist(), len(moves)) == by_sgfmill(tree, record.game.options["size"])


@pytest.mark.parametrize(
    ("name", "black", "words"),
    [
        ("sabaki-sgf__chinese", "古力", "围棋 is fun"),
        ("sabaki-sgf__japanese", "井山 裕太", "囲碁 is fun"),
        ("sabaki-sgf__korean", "이세돌", "바둑 is fun"),
        ("sabaki-sgf__nihon-kiin", "申眞ソ", ""),
        ("sabaki-sgf__no-ca", "", "黑先"),
        ("sabaki-sgf__utf16le", "Kitani Minoru", ""),
        ("katrain__xmgt97", "hi", ""),
        ("mipli__ShusakuvsInseki-iso", "Shusaku", "¿¿ - Gennan"),
        ("rooklift__escaped", "", "has a \\ character"),
    ],
)
def test_real_names_and_comments(name, black, words):
    record = read_record(shared_data("go") / f"{name}.sgf", GO)
    assert record.players[0] == black and words in record.comment + "".join(
        step.comment for step in record.steps
    )


@pytest.mark.parametrize("declared", [True, False])
@pytest.mark.parametrize(
    ("codec", "text"),
    [
        ("gbk", "黑棋中盘胜，这是一局好棋"),  # noqa: RUF001
        ("shift_jis", "本因坊の十表ソ"),  # three of these end in the byte of a backslash
        ("euc-kr", "흑 불계승 이세돌 구단"),
        ("big5", "這是一局好棋"),
        ("iso-8859-1", "Jürgen Müller, café"),
        ("windows-1251", "Иван Петров"),
        ("utf-16-be", "古力"),
    ],
)
def test_encodings(codec, text, declared):
    data = f"(;PB[{text}]{f'CA[{codec}]' * declared}SZ[9];B[aa])".encode(codec)
    assert parsed(data).players[0] == parsed(data, encoding=codec).players[0] == text


def test_a_cut_character_does_not_overrule_the_declared_encoding():
    data = "(;CA[gbk]PB[古力]C[黑棋中盘胜这是一局好棋]SZ[9]GN[".encode("gbk") + b"\xb9 ])"
    assert parsed(data).players[0] == "古力"


def test_a_comment_between_moves_is_kept():
    record = parsed("(;SZ[9]C[a];C[b];B[aa]C[c];C[d];W[bb])")
    assert [record.comment, *(step.comment for step in record.steps)] == ["a\nb", "c\nd", ""]


def test_a_file_saved_again_as_utf8_is_read_so():
    assert parsed("(;CA[GB2312]PB[古力]SZ[9])").players[0] == "古力"


@pytest.mark.parametrize(
    ("written", "komi"), [("375", 7.5), ("750", 7.5), ("325", 6.5), ("3.75", 7.5), ("6,5", 6.5), ("", 7.5)]
)
def test_komi(written, komi):
    assert parsed(f"(;SZ[9]AP[a]AP[b]KM[{written}])").game.options["komi"] == komi


KO = "(;SZ[9]AB[ba][ab][bc]AW[ca][db][cc][bb];B[cb];W[bb];B[cb]"


@pytest.mark.parametrize(
    ("text", "moves", "movers", "stones"),
    [
        ("(;SZ[9]AB[cc:de])", "", [], 6),
        ("(;SZ[9];B[aa];B[bb];W[];B[tt];W[cc])", "A9 B8 pass pass C7", [0, 0, 1, 0, 1], 3),
        (KO + ")", "C8 B8 C8", [0, 1, 0], 7),
        ("(;SZ[9]HA[3];W[aa])", "A9", [1], 4),
        ("(;SZ[9];B[aa];AE[aa]AW[bb];B[aa])", "A9 A9", [0, 0], 2),
        ("(;SZ[9]AW[ab][bb][ca]AB[aa];B[ba];W[ee])", "B9 E5", [0, 1], 4),  # two stones' suicide
        ("A title\r\n(;gm[1]sz[9]\r\n;b[AB] (;w[cc]) (;w[dd]))\r\nfooter", "A8 C7", [0, 1], 2),
        ("(;SZ[9]" + "(;B[](;W[]" * 1000 + ")" * 2001, " ".join(["pass"] * 2000), [0, 1] * 1000, 0),
    ],
    ids=range(8),
)
def test_go_is_taken_as_recorded_and_written_back(text, moves, movers, stones):
    record = parsed(text)
    rebuilt = Record(record.game, record.steps)
    for source in (text, *(writer_for(".sgf", GO)(own, [""] * len(movers)) for own in (record, rebuilt))):
        _, before, final = walked(source)
        assert moves_of(source) == moves and [position.to_move for position in before] == movers
        assert np.count_nonzero(stones_of(final)) == stones
        assert not any(position.is_over for position in before)


def test_superko_still_holds_after_a_set_up():
    assert "B8" not in walked(KO.partition(";W[bb]")[0] + ";W[];B[];PL[W])").final.legal_moves()


@pytest.mark.parametrize(
    ("text", "game", "message"),
    [
        ("(;SZ[9];B[aa];W[bb];B[bb])", GO, "move 3: B8 is occupied"),
        ("(;SZ[9];B[aa];W[jj])", GO, "move 2: 'jj' is not a point"),
        ("(;SZ[9]AW[ab][ba];B[aa])", GO, "move 1: A9 is a suicide"),
        ("(;SZ[9];B[aa];W[b", GO, "cut short"),
        ("(;SZ[9:7];B[ah])", GO, "not a point of a board of size 9x7"),
        ("(;SZ[21])", GO, "from 5 to 19"),
        ("(;GM[11]SZ[9])", GO, "an SGF of Hex, not of Go"),
        ("(;GM[3]SZ[8])", GO, "another game"),
        ("(;SZ[9]KM[six])", GO, "komi"),
        ("(;SZ[9]" + ";B[]" * 5001 + ")", GO, "limited to 5,000"),
        ("(;SZ[9];B[aa])", OTHELLO, "SGF is for go"),
        ("f5d6a1", OTHELLO, "move 3: illegal move 'a1'"),
        ("", OTHELLO, "no moves"),
        ("# sparring moves 1: /tmp/game.py\n1", OTHELLO, "not of othello"),
        ("# sparring moves 2: othello\nf5", OTHELLO, "upgrade"),
        ('[Event "x"]\n1. f5 (d3', OTHELLO, "not closed"),
    ],
    ids=range(16),
)
def test_a_bad_record_is_named(text, game, message):
    with pytest.raises(InputError, match=re.escape(message)):
        parsed(text, game)


def test_wthor_games_end_in_their_recorded_score():
    data = shared_data("othello/WTH_2021.pgn").read_bytes()
    for number in range(1, 321, 8):
        record = parse_record(data, OTHELLO, number)
        final = walk(OTHELLO, record.steps).final
        black, white = map(int, record.result.split("-"))
        discs = np.bincount(final.record().board.ravel(), minlength=3)
        assert final.is_over and record.games_in_file == 320 and min(black, white) == discs[1:].min()


@pytest.mark.parametrize(
    "text",
    [
        "f5d6c3d3",
        "F5 D6\r\nC3 D3\r\n".encode("utf-16"),
        "My best game\n\n1. f5 d6 2. c3; d3 # nice",
        "f5d6c3d3\nd3c3c4\n",
        "f5d6\nc3d3\n",
        "# two games\nf5d6c3d3\nd3c3c4\n",
        "Moves: f5 d6\nc3 d3",
        '[Event "x"]\n; a note\n[Player_1 "y"]\n[Round "1"]\n1. f5 {deep\n[eval 3]\n} d6 2. c3 d3',
        'Title\n[event "a [b] \\"c\\""] [Black "X"]\n\n'
        '1.F5 {a (b} d6! (1... f6 2. e6) 2. c3 $1 d3 *\n\n[Event "2"]\n1. D3',
    ],
)
def test_othello_as_people_write_it(text):
    assert moves_of(text, OTHELLO) == "f5 d6 c3 d3"


def test_a_chosen_game_of_a_collection():
    assert moves_of("f5d6c3d3\nd3c3c4\n", OTHELLO, number=2) == "d3 c3 c4"
    assert moves_of("(;SZ[9];B[aa])(;SZ[9];B[bb])", number=2) == "B8"
    with pytest.raises(InputError, match="no game 3; it holds 2"):
        parsed("(;SZ[9];B[aa])(;SZ[9];B[bb])", number=3)


def test_stored_move_lists_and_game_logs_open(tmp_path):
    record = read_record(FIXTURES / "moves-v1.txt", load_game("connect4"))
    assert (record.game.options["width"], record.comment) == (5, "An opening")
    assert record.steps == [Step("3"), Step("3", comment="on top"), Step("2")]
    result = sparring.match("hex:size=3", "random", "random", games=2, save=tmp_path / "games.jsonl")
    logged = read_record(tmp_path / "games.jsonl", load_game("hex"), 2)
    assert walk(logged.game, logged.steps).final.winner == result.played[1].winner


@PROPERTY
@given(
    st.sampled_from([*GAMES, MANCALA]),
    st.lists(st.integers(0, 999), max_size=70),
    st.text(max_size=30),
    st.booleans(),
)
def test_what_is_written_is_read_back_whatever_its_texts(spec, choices, text, is_plain):
    game = load_game(spec)
    position = game.position()
    for choice in choices:
        legal = position.legal_moves()
        position = position.play(legal[choice % len(legal)]) if legal else position
    text = re.sub("[\0\x1a\ufeff\u200b]", "", text) + ']) (;B[aa] "} # \\'
    record = Record(game, [Step(move, comment=text) for move in position.moves], (text, text), comment=text)
    written = writer_for(".txt" if is_plain else usual_suffix(game), game)(
        record, [text] * len(position.moves)
    )
    again = walked(written, game).final
    assert again.moves == position.moves and again.drawing() == position.drawing()


PIECES = [
    "(",
    ")",
    ";",
    "[",
    "]",
    "\\",
    "B",
    "W",
    "AB",
    "AE",
    "PL",
    "HA[2]",
    "[aa]",
    "[ab:cc]",
    "[]",
    "\n",
    "\xff",
]
PIECES += ['[Event "', '"]', "{", "}", "1.", "f5", "d6", "pass", "#", " ", "CA[hex]", '{"game":']


@settings(PROPERTY, max_examples=400)
@given(
    st.sampled_from([(GO, "(;SZ[9]"), (OTHELLO, ""), (OTHELLO, '[A "b"]\n')]),
    st.lists(st.sampled_from(PIECES), max_size=25),
)
def test_any_text_is_read_or_refused_in_one_line(start, pieces):
    try:
        record = parsed((start[1] + "".join(pieces) + ")" * (start[0] is GO)).encode("latin-1"), start[0])
    except InputError as error:
        assert "\n" not in str(error)
    else:
        assert len(walk(record.game, record.steps).before) == sum(
            step.move is not None for step in record.steps
        )
