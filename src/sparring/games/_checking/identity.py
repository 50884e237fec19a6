"""What a stored agent or run remembers of its game, to notice another game or changed rules."""

import contextlib
import functools
import hashlib
import logging

import numpy as np
from pydantic import BaseModel, Field

from sparring._support.errors import InputError
from sparring._support.specs import format_spec
from sparring.games._compiling.batch import pick_all
from sparring.games._game import Game
from sparring.games._loading import GAMES, changed_options, with_options
from sparring.games._openspiel import OpenSpielRules

_SAMPLE_GAMES, _SAMPLE_GAMES_IN_PYTHON = 64, 4
_log = logging.getLogger("sparring")


class GameIdentity(BaseModel):
    name: str
    options: dict[str, bool | int | float | str]
    version: int
    planes_shape: tuple[int, int, int]
    action_count: int
    # Only for a game that is not built in, since its author may forget to raise the version.
    behaviour: str | None = None
    sample_games: int = Field(_SAMPLE_GAMES, ge=1, le=_SAMPLE_GAMES)  # of which `behaviour` is the digest
    source: str | None = None  # of the game's own file
    layout: str | None = None  # of its states
    content: str | None = None  # of all the code and data that its rules use

    @property
    def spec(self) -> str:
        return format_spec(self.name, self.options)

    def differs(self, other: "GameIdentity", digest: str) -> bool:
        return None not in (digests := {getattr(self, digest), getattr(other, digest)}) and len(digests) > 1

    def changed_options(self, game: Game) -> list[str]:
        # An option that the stored game does not name came later, and its default keeps the old rules.
        later = [key for key in changed_options(game) if key not in self.options and game.is_trusted]
        return [key for key, value in self.options.items() if game.options.get(key) != value] + later


def identify(game: Game, sample_games: int | None = None) -> GameIdentity:
    sample_games = sample_games or (
        _SAMPLE_GAMES if game.is_trusted or game.is_compiled else _SAMPLE_GAMES_IN_PYTHON
    )
    return GameIdentity(
        name=game.name,
        options=game.named_options,
        version=game.rules.version,
        planes_shape=game.planes_shape,
        action_count=game.action_count,
        behaviour=None if game.is_trusted else _behaviour_digest(game, sample_games),
        sample_games=sample_games,
        source=hashlib.sha256(origin.sources[origin.file]).hexdigest()[:16]
        if (origin := game.origin)
        else None,
        layout=None if game.is_trusted else hashlib.sha256(str(game.dtype.descr).encode()).hexdigest()[:16],
        content=game.content_digest,
    )


def require_same_game(
    stored: GameIdentity, game: Game, planes: str, owner: str, is_strict: bool = False
) -> Game:
    """`game` with these planes, if it is the one that `owner` was trained on.

    Results that are compared must be of the very same rules, so then `is_strict` refuses any edit.
    """
    if stored.name != game.name or stored.changed_options(game):
        raise InputError(f"{owner} was trained on {stored.spec}, not on {game.spec}")
    game = game.with_planes(planes)
    present = identify(game, stored.sample_games)
    if stored.version != present.version:
        raise InputError(
            f"{owner} was trained on version {stored.version} of {game.name}, not {present.version}"
        )
    compared = {"planes_shape", "action_count", "behaviour"}
    if stored.model_dump(include=compared) != present.model_dump(include=compared):
        raise InputError(f"the rules or planes of {game.name} have changed since {owner} was trained")
    if is_strict and stored.differs(present, "content" if stored.content else "source"):
        raise InputError(f"the rules of {game.name} have been edited since {owner} was trained")
    if stored.differs(present, "content") or (stored.differs(present, "source") and not is_strict):
        _log.warning(
            "%s has been edited since %s was trained; sample games still go the same.",
            game.file or game.name,
            owner,
        )
    return game


def with_stored_board(stored: GameIdentity, game: Game) -> Game:
    """A stored agent or run may have seen a flattened board of OpenSpiel's flat, and must go on so."""
    if not isinstance(game.rules, OpenSpielRules) or stored.name != game.name:
        return game
    planes, rows, columns = stored.planes_shape
    if (planes, rows, columns) != (2, game.planes_shape[0] - 1, game.cell_count):
        return game
    return Game(OpenSpielRules(game.name.partition(":")[2], (rows, columns)))


def is_variant(stored: GameIdentity, game: Game) -> bool:
    """Whether `game` is the stored one, perhaps on another board or, in Go, with another komi or ko rule."""
    if stored.name != game.name or not stored.options.keys() <= game.options.keys():
        return False
    changed = set(stored.changed_options(game)) - set(game.rules.lenient_options)
    return all(key in stored.options and _sets_size(key, stored, game) for key in changed)


def _sets_size(key: str, stored: GameIdentity, game: Game) -> bool:
    """Whether this option alone changes the board. One of the two mixtures may be no valid game."""
    for options in (game.options, stored.options):
        with contextlib.suppress(InputError):
            old, new = (with_options(game, options | {key: side.options[key]}) for side in (stored, game))
            return old.rules.board_shape != new.rules.board_shape
    return False


def stored_spec(stored: GameIdentity, owner: str) -> str:
    """The text that loads the stored game. A file is never loaded because an agent names it."""
    if stored.name.startswith("openspiel:") and not stored.source:
        return stored.name
    if stored.name.lower() not in GAMES.names() or stored.source:
        raise InputError(f"{owner} was trained on your own game {stored.name!r}; name its file again")
    return stored.spec


@functools.lru_cache(maxsize=64)
def _behaviour_digest(game: Game, count: int) -> str:
    """A digest of the masks, planes and results of some fixed games. Stored files rely on every detail."""
    digest = hashlib.sha256()
    states = game.start_states(count)
    for ply in range(min(game.rules.max_moves, 400)):
        masks = game.legal_masks(states)
        is_chance = game.is_chance(states)
        # Not NumPy's generators, whose streams may change between its releases.
        fractions = np.frombuffer(hashlib.shake_128(str(ply).encode()).digest(4 * len(states)), "<u4") / 2**32
        actions = np.empty(len(states), np.int64)
        pick_all(masks, fractions, actions)
        if game.outcome_count:
            actions[is_chance] = game.outcomes_at(states[is_chance], fractions[is_chance])
            digest.update(np.round(game.odds(states) * 2**20).astype("<i4").tobytes())
        states = game.step(states, actions)
        planes = np.round(game.observations(states[~game.is_chance(states)]) * 256).astype("<i4")
        for array in (masks, planes, game.to_move(states), game.winners(states), game.is_over(states)):
            digest.update(array.tobytes())
        digest.update(np.round(game.margins(states, 0) * 256).astype("<i4").tobytes())
        if game.value_shape or game.rules.has_payoffs:
            digest.update(np.round(game.payoffs(states) * 256).astype("<i4").tobytes())
        states = states[~game.is_over(states)]
        if not len(states):
            break
    return digest.hexdigest()[:16]
