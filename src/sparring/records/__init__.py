"""Files of positions and games. All of it is private."""

from sparring.records._formats import parse_any_record, parse_record, read_record, usual_suffix, writer_for
from sparring.records._game_log import PlayedGame, write_games
from sparring.records._position_sets import read_position_set
from sparring.records._record import (
    MAX_MEGABYTES,
    MAX_STEPS,
    MAX_STEPS_WITH_CHANCE,
    Record,
    Step,
    Walk,
    most_steps,
    take_step,
    walk,
)
from sparring.records._tree import Node, fold, unfold

__all__: list[str] = []
