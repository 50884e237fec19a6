"""Games: the contract that an author writes (`Rules`), and a loaded game (`Game`, `Position`)."""

from sparring.games._builtin import go_editing
from sparring.games._checking.checker import CheckReport, check_game, check_quickly
from sparring.games._checking.identity import (
    GameIdentity,
    identify,
    is_variant,
    require_same_game,
    stored_spec,
    with_stored_board,
)
from sparring.games._compiling.batch import hash_planes, mix, random_actions
from sparring.games._compiling.calls import (
    IS_CHANCE,
    IS_OVER,
    PLY,
    TO_MOVE,
    WINNER,
    RuleTable,
    allows,
    copy_state,
    fill_legal,
    fill_odds,
    fill_planes,
    heuristic,
    list_actions,
    list_inputs,
    margin,
    outcome,
    payoff_by_winner,
    pick_outcome,
    pointer_to,
    step,
)
from sparring.games._conventions import Pgn, Sgf, Uci, conventions_of
from sparring.games._exporting import exported_rules, require_no_python
from sparring.games._game import Game, Position, split_words
from sparring.games._html import PLAYER_COLOURS
from sparring.games._loading import (
    GAME_FILE,
    GAMES,
    GameSpec,
    built_in_names,
    changed_options,
    list_games,
    load_game,
    open_options,
    option_choices,
    option_values,
    parse_game_options,
    rectangular_options,
    register_game,
    shortest_spec,
    source_of,
    with_options,
)
from sparring.games._objects import ObjectRules
from sparring.games._random_play import random_moves
from sparring.games._rewards import (
    OUTCOME,
    Scale,
    banked,
    movers_own,
    reward,
    rewards,
    scale_of,
    step_rewards,
    turned,
)
from sparring.games._rules import MAX_PLAYERS, SEATS, Cell, Drawing, Planes, Rules, State, Symmetry, cell_name
from sparring.games._sources import content_digest
from sparring.games._state_words import StateWords, state_words
from sparring.games._symmetries import SymmetryTables, gathered, plain_symmetries

__all__ = [
    "CheckReport",
    "Drawing",
    "Game",
    "ObjectRules",
    "Planes",
    "Position",
    "Rules",
    "State",
    "Symmetry",
    "check_game",
    "load_game",
    "random_actions",
    "register_game",
]
