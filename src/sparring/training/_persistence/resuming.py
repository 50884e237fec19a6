"""Whether a checkpoint fits the run that is to go on from it."""

import logging
import re
from pathlib import Path
from typing import Any

from sparring._support.errors import InputError
from sparring._support.tensor_files import Arrays
from sparring.games import Game, identify, require_same_game, with_stored_board
from sparring.networks import LearntGame
from sparring.settings import Settings, as_layer, settings_for
from sparring.training._budget import Budget, Counters
from sparring.training._run_setup import RunSetup

_log = logging.getLogger("sparring")

# The shape of what a checkpoint holds follows from these.
_FIXED_SETTINGS = (
    "method",
    "reward",
    "network.",
    "growth.boards",
    "selfplay.whole_games",
    "starts.kind",
    "starts.archive_",
    "learning.optimizer",
    "learning.replay_size",
    "learning.replay_on_disk",
    "learning.replay_epochs",
)


def read_progress(
    description: dict[str, Any], arrays: Arrays, games: list[Game], settings: Settings, folder: Path
) -> tuple[RunSetup, Counters, Budget]:
    """If the lanes are now dealt out in another way, their unfinished games leave `arrays`."""
    try:
        saved = Settings(**description["settings"])
        counters, budget = Counters.restored(description["counters"]), Budget(**description["budget"])
        learnt = [LearntGame(**game) for game in description["games"]]
    except (KeyError, TypeError, ValueError):
        raise InputError(f"the checkpoint in {folder} is damaged or from a newer release") from None
    if len(games) != len(saved.games):
        raise InputError(f"the games cannot change within a run; start a new one --from {folder}")
    games = [with_stored_board(stored, game) for stored, game in zip(learnt, games, strict=False)]
    is_regrouped = False
    for stored, game in zip(learnt, games, strict=False):
        require_same_game(stored, game, settings.network.planes, str(folder))
        if stored.differs(identify(game, stored.sample_games), "layout"):
            raise InputError(f"the fields of {game.name} have changed; start a new one --from {folder}")
        before, now = (as_layer(settings_for(side, game.spec)) for side in (saved, settings))
        for key, value in now.items():
            if key.startswith(_FIXED_SETTINGS) and value != before.get(key):
                raise InputError(
                    f"{key} cannot change within a run; set it back to {before.get(key)} in {folder}"
                )
        if bool(now["learning.ending_weight"]) != bool(before["learning.ending_weight"]):
            raise InputError(
                f"learning.ending_weight cannot go to or from 0 within a run; start a new one --from {folder}"
            )
        is_regrouped |= any(now[key] != before[key] for key in ("workers", "selfplay.lanes"))
    if is_regrouped:
        _log.info("The workers or the lanes have changed, so the unfinished games are dropped.")
        for key in [key for key in arrays if re.match(r"(games/\d+/)?lanes/", key)]:
            del arrays[key]
    slots = [own.slot for own in learnt[: len(games)]]
    return RunSetup(settings, games, slots, inherited=learnt[len(games) :]), counters, budget
