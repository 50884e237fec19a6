from pathlib import Path

from helpers import train_tiny
from sgfmill import sgf


def test_the_blunder_is_found_and_annotated(cli):
    Path("game.txt").write_text("1 2 1 2 1 3 1")
    shown = cli(
        "analyze", "connect4", "solver", "--record", "game.txt", "--annotate", "notes.txt", "--json"
    ).json()
    worst = max(shown["positions"], key=lambda position: position["loss"])
    assert len(shown["positions"]) == 7
    assert (worst["number"], worst["player"], worst["played"], worst["moves"][0]["move"]) == (6, 1, "3", "1")
    assert "better is 1" in Path("notes.txt").read_text().splitlines()[6]
    assert "mistake" in cli("analyze", "connect4", "solver", "--record", "notes.txt").out
    assert (
        "overwritten"
        in cli("analyze", "connect4", "solver", "--record", "game.txt", "--annotate", "game.txt").refusal()
    )


def test_a_go_record_gives_the_size_and_komi_and_keeps_its_variations(cli, tmp_path):
    agent = train_tiny(tmp_path / "run", "go:size=5", iterations=1).agent
    Path("game.sgf").write_bytes(
        "(;CA[GBK]PB[古力]SZ[9]KM[375];B[cc]C[好\\]](;W[dd];W[];B[];B[ee])(;W[ff]))".encode("gbk")
    )
    arguments = ("analyze", "go:size=5,komi=0", f"{agent}:simulations=4", "--record", "game.sgf")
    shown = cli(*arguments, "--annotate", "notes.SGF", "--json").json()
    assert (shown["game"], shown["players"][0]) == ("go:size=9,komi=7.5,ko=positional", "古力")
    assert [len(position["moves"]) for position in shown["positions"]] == [82, 81, 80, 80, 80]
    written = sgf.Sgf_game.from_bytes(Path("notes.SGF").read_bytes())
    assert written.get_player_name("b") == "古力" and len(written.get_root()[0]) == 2
    assert written.get_root()[0].get("C").startswith("好]\n\nValue")
    assert "write .sgf" in cli(*arguments, "--annotate", "notes.txt").refusal()
    assert "either" in cli(*arguments, "--position", "E5").refusal()
    assert len(cli("analyze", "go", "random", "--json").json()["positions"][0]["moves"]) == 82
