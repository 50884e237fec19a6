"""Outside programs that speak no protocol of ours, as players. Each has one thread."""

import re
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
from _shared import openspiel_solver

import sparring
from sparring.arena._player import RESIGNS


class Specialist(sparring.Player):
    """It keeps the time that the program thinks for, without what the program takes to start."""

    def __init__(self, name, game):
        super().__init__(name, sparring.load_game(game), make_search=None)
        self.overhead, self.times = 0.0, []

    def warm_up(self):
        pass

    def act(self, states, rng, pasts, alone=False):
        actions = []
        for row, state in enumerate(states):
            legal = np.flatnonzero(self.game.legal_masks(state[None])[0])
            if len(legal) == 1:
                actions.append(legal[0])
                continue
            began = time.perf_counter()
            actions.append(self.move(state, pasts(row)))
            self.times.append(time.perf_counter() - began - self.overhead)
            if actions[-1] not in (*legal, RESIGNS):
                raise RuntimeError(f"{self.name} plays an illegal move after {pasts(row)}")
        return np.array(actions)


class Zebra(Specialist):
    """Without its book. It takes no time for a move, but a depth and the empty cells from which it solves."""

    def __init__(self, program, depth=10, exact=18, outcome=20):
        super().__init__("zebra", "othello")
        self._program, self._folder = Path(program).resolve(), tempfile.TemporaryDirectory()
        Path(self._folder.name, "coeffs2.bin").symlink_to(self._program.with_name("coeffs2.bin"))
        self._levels, starts = "1 0 0", []
        for _ in range(9):
            began = time.perf_counter()
            self.move(self.game.position().state, ())
            starts.append(time.perf_counter() - began)
        self._levels, self.overhead = f"{depth} {exact} {outcome}", np.median(starts)

    def close(self):
        self._folder.cleanup()

    def move(self, state, past):
        record, folder = self.game.record(state), Path(self._folder.name)
        discs = "".join("-XO"[disc] for disc in record.board.flat)
        (folder / "board").write_text(f"{discs}\n{'BW'[record.to_move]}\n")
        options = f"-b 0 -n 1 -e 0 -r 0 -g board -l {self._levels} {self._levels} -test".split()
        subprocess.run([self._program, *options], cwd=folder, capture_output=True, check=True)
        column, row = re.search(r"\b([a-h])([1-8])\b", (folder / "current.mov").read_text()).groups()
        return 8 * (int(row) - 1) + "abcdefgh".index(column)


class Rapfi(Specialist):
    """By the Gomocup protocol. Its `config.toml`, beside the program, chooses its weights."""

    def __init__(self, program, game, nodes):
        super().__init__("rapfi", game)
        self._process = subprocess.Popen([program], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
        self._size = self.game.rules.size
        limits = f"RULE 0|THREAD_NUM 1|TIMEOUT_MATCH 0|TIMEOUT_TURN 60000|MAX_NODE {nodes}".split("|")
        self._ask([*(f"INFO {limit}" for limit in limits), f"START {self._size}"], "OK")

    def close(self):
        self._process.communicate("END\n")

    def move(self, state, past):
        cells = [divmod(self.game.position().action(name), self._size) for name in past]
        stones = [f"{x},{y},{1 + (len(cells) - ply) % 2}" for ply, (y, x) in enumerate(cells)]
        began = time.perf_counter()
        time.sleep(0.02)  # It prints its move before it listens again.
        self.overhead = time.perf_counter() - began
        column, row = map(int, self._ask(["BOARD", *stones, "DONE"], r"\d+,\d+").split(","))
        return row * self._size + column

    def _ask(self, lines, answer):
        print(*lines, sep="\n", file=self._process.stdin, flush=True)
        for line in self._process.stdout:
            if line.startswith("ERROR"):
                raise RuntimeError(f"Rapfi says {line}")
            if re.fullmatch(answer, line.strip()):
                return line
        raise RuntimeError("Rapfi has ended")


class MoHex(Specialist):
    """It is shown the stones alone, since our swap is not its own."""

    def __init__(self, program, game, playouts=1000):
        super().__init__("mohex", game)
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
        self._process = subprocess.Popen([program, "--use-logfile=false"], text=True, **pipes)
        self._size = self.game.rules.size
        self._ask(f"boardsize {self._size} {self._size}")
        for setting in (
            f"max_games {playouts}",
            "perform_pre_search 0",  # Trying every move for a forced win would take seconds.
            "num_threads 1",
            "reuse_subtree 0",
            "max_memory 200000000",
        ):
            self._ask(f"param_mohex {setting}")

    def close(self):
        self._process.communicate("quit\n")

    def move(self, state, past):
        record, began = self.game.record(state), time.perf_counter()
        self._ask("clear_board")
        for row, column in np.argwhere(record.board):
            self._ask(f"play {'.bw'[record.board[row, column]]} {chr(ord('a') + column)}{row + 1}")
        self.overhead = time.perf_counter() - began
        move = self._ask(f"genmove {'bw'[record.to_move]}")
        return RESIGNS if move == "resign" else self.game.position().action(move)

    def _ask(self, command):
        print(command, file=self._process.stdin, flush=True)
        reply = "".join(iter(lambda: self._process.stdout.readline().rstrip(), ""))
        if not reply.startswith("="):
            raise RuntimeError(f"MoHex answers {command} with {reply!r}")
        return reply[1:].strip()


class OpenSpiel(Specialist):
    """Its MCTS-Solver in C++, for the games whose actions it numbers as we do."""

    def __init__(self, game, simulations=5000):
        import pyspiel

        super().__init__("openspiel", game)
        name = {"connect4": "connect_four", "dots-and-boxes": "dots_and_boxes(num_rows=4,num_cols=4)"}[game]
        self._peer = pyspiel.load_game(name)
        self._bot = openspiel_solver(self._peer, simulations)

    def close(self):
        pass

    def move(self, state, past):
        theirs, start = self._peer.new_initial_state(), self.game.position()
        for name in past:
            theirs.apply_action(start.action(name))
        return self._bot.step(theirs)
