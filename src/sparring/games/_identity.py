"""What a stored agent or run remembers of its game, to notice another game or changed rules."""

import hashlib
import logging

import numpy as np
from pydantic import BaseModel

from sparring._support.errors import InputError
from sparring._support.specs import format_spec
from sparring.games._batch import pick_all
from sparring.games._game import Game
from sparring.games._loading import GAMES

_log = logging.getLogger("sparring")


class GameIdentity(BaseModel):
    name: str
    options: dict[str, bool | int | float | str]
    version: int
    planes_shape: tuple[int, int, int]
    action_count: int
    # Only for a game that is not built in, since its author may forget to raise the version.
    behaviour: str | None = None
    source: str | None = None


def identify(game: Game) -> GameIdentity:
    return GameIdentity(
        name=game.name,
        options=game.options,
        version=game.rules.version,
        planes_shape=game.planes_shape,
        action_count=game.action_count,
        behaviour=None if game._trusted else _behaviour_digest(game),
        source=hashlib.sha256(game._file.read_bytes()).hexdigest()[:16] if game._file else None,
    )


def require_same_game(stored: GameIdentity, game: Game, planes: str, owner: str) -> Game:
    """`game` with these planes, if it is the one that `owner` was trained on."""
    # An option that the stored game does not name came later, and its default keeps the old rules.
    if stored.name != game.name or any(
        game.options.get(key) != value for key, value in stored.options.items()
    ):
        raise InputError(
            f"{owner} was trained on {format_spec(stored.name, stored.options)}, not on {game.spec}"
        )
    game = game.with_planes(planes)
    present = identify(game)
    if stored.version != present.version:
        raise InputError(
            f"{owner} was trained on version {stored.version} of {game.name}, not {present.version}"
        )
    compared = {"planes_shape", "action_count", "behaviour"}
    if stored.model_dump(include=compared) != present.model_dump(include=compared):
        raise InputError(f"the rules or planes of {game.name} have changed since {owner} was trained")
    if stored.source and present.source and stored.source != present.source:
        _log.warning(
            "%s has been edited since %s was trained; sample games still go the same.", game._file, owner
        )
    return game


def stored_spec(stored: GameIdentity, owner: str) -> str:
    """The text that loads the stored game. A file is never loaded because an agent names it."""
    if stored.name.startswith("openspiel:") and not stored.source:
        return stored.name
    if stored.name.lower() not in GAMES.names() or stored.source:
        raise InputError(f"{owner} was trained on your own game {stored.name!r}; name its file again")
    return format_spec(stored.name, stored.options)


def _behaviour_digest(game: Game) -> str:
    """A digest of the masks, planes and results of some fixed games. Stored files rely on every detail."""
    digest = hashlib.sha256()
    states = game.start_states(64)
    for ply in range(min(game.rules.max_moves, 400)):
        masks = game.legal_masks(states)
        # Not NumPy's generators, whose streams may change between its releases.
        fractions = np.frombuffer(hashlib.shake_128(str(ply).encode()).digest(4 * len(states)), "<u4") / 2**32
        actions = np.empty(len(states), np.int64)
        pick_all(masks, fractions, actions)
        states = game.step(states, actions)
        planes = np.round(game.observations(states) * 256).astype("<i4")
        for array in (masks, planes, game.to_move(states), game.winners(states), game.is_over(states)):
            digest.update(array.tobytes())
        digest.update(np.round(game.margins(states, 0) * 256).astype("<i4").tobytes())
        states = states[~game.is_over(states)]
        if not len(states):
            break
    return digest.hexdigest()[:16]
