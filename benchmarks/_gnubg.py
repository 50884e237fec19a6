"""GNU Backgammon as a player, by way of the Python that is built into it."""

import itertools
import json
import subprocess
import tempfile
from pathlib import Path

import numpy as np

import sparring

_SERVER = """
import json, sys
import gnubg
context = gnubg.evalcontext(0, {plies}, 1, 0, 0.0)  # cubeless, with no noise and no pruning
money_game = gnubg.cubeinfo(1, -1, 1, 0, (0, 0), 0, 0)
for line in sys.stdin:
    board, dice = json.loads(line)
    move = gnubg.findbestmove(tuple(map(tuple, board)), money_game, context, tuple(dice))
    print("move", json.dumps(move), flush=True)
"""


class GnuBackgammon(sparring.Player):
    def __init__(self, program, plies=0):
        super().__init__(f"gnubg-{plies}", sparring.load_game("backgammon"), make_search=None)
        self._folder = tempfile.TemporaryDirectory()
        script = Path(self._folder.name, "server.py")
        script.write_text(_SERVER.format(plies=plies))
        command = [program, "--tty", "--quiet", "--no-rc", "--python", script]
        self._process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
        self._planned = {}  # the actions for the rest of a turn, by the state

    def close(self):
        self._process.kill()
        self._process.communicate()
        self._folder.cleanup()

    def warm_up(self):
        pass

    def act(self, states, rng, pasts, alone=False):
        for state in states:
            if state.tobytes() not in self._planned:
                self._plan(sparring.Position(self.game, state))
        actions = np.array([self._planned[state.tobytes()] for state in states])
        for state in states:
            self._planned.pop(state.tobytes(), None)
        return actions

    def _plan(self, position):
        """A turn that our rules refuse in every order is an error."""
        names = self._turn(position.record()) or ["pass"]
        for order in itertools.permutations(names):
            now, plan = position, {}
            for name in order:
                if name not in now.legal_moves():
                    break
                plan[now.state.tobytes()] = now.action(name)
                now = now.play(name)
            else:
                if now.is_chance or now.is_over:
                    self._planned |= plan
                    return
        raise RuntimeError(f"GNU Backgammon plays {names}, and our rules have {position.legal_moves()}")

    def _turn(self, state):
        board = [state.checkers[player, 1:].tolist() for player in (1 - state.to_move, state.to_move)]
        high, low = state.dice.tolist()
        print(json.dumps([board, [high, low or high]]), file=self._process.stdin, flush=True)
        line = next(line for line in self._process.stdout if line.startswith("move "))
        points = json.loads(line.removeprefix("move "))
        steps = [
            (source, target) for source, target in zip(points[::2], points[1::2], strict=True) if source > 0
        ]
        return [
            f"{'bar' if source == 25 else source}/{target if target > 0 else 'off'}"
            for source, target in steps
        ]
