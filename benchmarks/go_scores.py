"""Hold our final scores against GNU Go's, on games that it has played against itself."""

import argparse
import io
import subprocess

from _shared import header, row

from sparring.apps._gtp import GtpEngine
from sparring.arena import GoSession

SET_UP = ["boardsize 9", "komi 7.5", "clear_board"]
QUESTIONS = ["final_score", "final_status_list dead"]


def gnu_gos_game(seed):
    """Its moves as GTP commands, its score, and its dead stones."""
    command = ["gnugo", "--mode", "gtp", "--chinese-rules", "--positional-superko", "--never-resign"]
    command += ["--level", "1", "--seed", str(seed)]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, bufsize=1
    ) as gnugo:

        def ask(line):
            gnugo.stdin.write(f"{line}\n")
            return " ".join(iter(gnugo.stdout.readline, "\n"))[1:].strip()

        for line in SET_UP:
            ask(line)
        moves = []
        while moves[-2:] != ["PASS", "PASS"]:
            moves.append(ask(f"genmove {'bw'[len(moves) % 2]}"))
        score, dead = map(ask, QUESTIONS)
    return [f"play {'bw'[ply % 2]} {move}" for ply, move in enumerate(moves)], score, set(dead.split())


def our_count(session, plays):
    replies = io.StringIO()
    GtpEngine(session, io.StringIO("\n".join([*SET_UP, *plays, *QUESTIONS, ""])), replies).run()
    score, dead = (reply[1:].strip() for reply in replies.getvalue().split("\n\n")[-3:-1])
    return score, set(dead.split())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--games", type=int, default=100)
    parser.add_argument("--seed", type=int, default=1000)
    arguments = parser.parse_args()
    session, results = GoSession("random", None, 0), []
    for seed in range(arguments.seed, arguments.seed + arguments.games):
        plays, their_score, their_dead = gnu_gos_game(seed)
        score, dead = our_count(session, plays)
        results.append(
            (True, bool(their_dead), score[0] == their_score[0], dead == their_dead, score == their_score)
        )
    header("Games", "With dead stones", "Same winner", "Same dead stones", "Same score")
    row(*map(sum, zip(*results, strict=True)))
