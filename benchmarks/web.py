"""The size of each shipped agent's export to the web, and its speed in Node beside that in Python."""

import argparse
import json
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
from _shared import header, row

import sparring

SCRIPT = """
const game = await (await import(given.module)).load();
let [position, seconds] = [game.start(), []];
for (const action of given.actions) {
  if (!position.isChance) {
    const began = performance.now();
    await game.choose(position);
    seconds.push((performance.now() - began) / 1000);
  }
  position = position.play(action);
}
console.log(JSON.stringify(seconds));
"""
WARMING_UP = 4  # moves, in which Node optimises


def seconds_for_a_move(game, folder, moves):
    """Both search the positions of one random game at the top level, on one thread, and keep no tree."""
    player, rng = sparring.load_player("builtin:reuse_tree=false", game, threads=1), np.random.default_rng(0)
    position, actions, ours = game.position(), [], []
    while len(ours) < moves and not position.is_over:
        if not position.is_chance:
            began = time.perf_counter()
            player.choose([position])
            ours.append(time.perf_counter() - began)
        actions.append(int(rng.choice(list(position.move_names))))
        position = position.play(position.move_name(actions[-1]))
    given = json.dumps({"module": (folder / "sparring.mjs").as_uri(), "actions": actions})
    theirs = subprocess.check_output(
        ["node", "--input-type=module"], input=f"const given = {given};{SCRIPT}".encode()
    )
    return np.mean(ours[WARMING_UP:]), np.mean(json.loads(theirs)[WARMING_UP:])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    games = ["gardner-chess", "othello", "gomoku", "backgammon", "connect4", "hex", "go"]
    parser.add_argument("games", nargs="*", default=games)
    parser.add_argument("--moves", type=int, default=14)
    arguments = parser.parse_args()
    header("Game", "MB", "ms a move: Python", "Node", "Share of the speed")
    for name in arguments.games:
        with tempfile.TemporaryDirectory() as scratch:
            result = sparring.export_web("builtin", Path(scratch, "page"), game=name)
            ours, theirs = seconds_for_a_move(sparring.load_game(name), result.folder, arguments.moves)
        row(
            name,
            f"{result.size / 1e6:.1f}",
            f"{1000 * ours:.0f}",
            f"{1000 * theirs:.0f}",
            f"{ours / theirs:.0%}",
        )
