"""All the memory of one thread's alpha-beta search, allocated once."""

from typing import NamedTuple

import numpy as np

from sparring._support.pinning import reader_of
from sparring.games import OUTCOME, RuleTable, Scale, StateWords

MAX_LEVELS = 128  # moves from the root
EXPANDED_LEVELS = 8  # beyond them, for one estimate; see `chance.py`

MOVE = np.dtype(
    [
        ("action", "i4"),
        ("rank", "i4"),  # the highest is searched first
        ("estimate", "i4"),  # the network's score after it, for its player; UNKNOWN until it is asked
        ("cost", "i4"),  # of depth, by the policy
    ]
)
ROOT_MOVE = np.dtype(
    [
        ("action", "i4"),
        ("estimate", "i4"),
        ("score", "i4"),  # an upper bound, unless it is the best move or every move is scored
        ("noise", "i4"),  # self-play's, added to the score when moves are compared
        ("cost", "i4"),  # of depth, by the policy
        ("evaluations", "i8"),
    ]
)
STATUS = np.dtype(
    [
        # What the caller asks for:
        ("value_kernel", "i8"),  # addresses; without a kernel, `python_value` is called
        ("value_memory", "i8"),
        ("policy_kernel", "i8"),  # with one, the search is that of `by_policy.py`
        ("python_value", "i8"),
        ("clock", "i8"),
        ("negamax", "i8"),
        ("ending", "i8"),
        ("expectation", "i8"),
        ("expanded_estimate", "i8"),
        ("workspace", "i8"),
        ("clock_interval", "i8"),  # moves between looks at the clock
        ("deadline", "f8"),
        ("budget", "i8"),  # evaluations
        ("max_depth", "i8"),
        ("considered_moves", "i8"),
        ("table_mask", "u8"),
        ("search_number", "u8"),  # entries of other searches in the table are ignored
        ("reductions", "?"),
        ("scores_every_move", "?"),
        ("records", "?"),
        ("expands_chance", "?"),  # the kinds of position that the network cannot read
        ("expands_decisions", "?"),
        # How the search of one root stands:
        ("is_stopped", "?"),
        ("evaluations", "i8"),
        ("moves_played", "i8"),
        ("next_check", "i8"),
        ("guesses", "i8"),  # scores that rest on the network; a subtree that adds none is solved
        ("swing", "i8"),  # how much a score usually changes with one more move of search
        ("usual_length", "f8"),  # of the games that have ended in it; see `endings.py`
        ("longest_ending", "i8"),
        ("ending_stops_at", "i8"),
        ("root_move_count", "i8"),
        ("left_out", "i8"),  # root moves that are not searched
        ("depth", "i8"),
        ("recorded", "i8"),
        ("expansions", "i8"),  # the levels in use for an estimate
        ("banked", "f8"),  # in a game for one, what the points before the root are worth
    ],
    align=True,
)


class Workspace(NamedTuple):
    status: np.ndarray  # (1,) of STATUS
    state: np.ndarray  # (state_size,) the position being searched
    saved: np.ndarray  # uint64 (levels, words) what is needed to take a move back
    moves: np.ndarray  # (levels, actions) of MOVE
    root_moves: np.ndarray  # (actions,) of ROOT_MOVE, the best first
    actions: np.ndarray  # (actions,) scratch
    mask: np.ndarray  # (actions,) scratch
    logits: np.ndarray  # (actions,) scratch
    history: np.ndarray  # (2, actions) what each player's move has lately changed the score by
    replies: np.ndarray  # (2, actions) the move that last refuted each
    table: np.ndarray  # uint64 (entries, 2), which the threads share
    halt: np.ndarray  # (1,) set to stop all threads
    record: np.ndarray  # (capacity, state_size) positions that were searched, for an archive
    odds: np.ndarray  # (levels, outcomes)
    words: StateWords
    rules: RuleTable
    scale: Scale


def allocate_workspace(
    state_size: int,
    action_count: int,
    words: StateWords,
    rules: RuleTable,
    scale: Scale,
    table: np.ndarray,
    halt: np.ndarray,
    record_capacity: int,
    outcome_count: int = 0,
) -> Workspace:
    levels = MAX_LEVELS + EXPANDED_LEVELS + 1
    return Workspace(
        status=np.zeros(1, STATUS),
        state=np.zeros(state_size, np.uint8),
        saved=np.empty((levels, state_size // 8), np.uint64),
        moves=np.empty((levels, action_count), MOVE),
        root_moves=np.empty(action_count, ROOT_MOVE),
        actions=np.empty(action_count, np.int32),
        mask=np.empty(action_count, bool),
        logits=np.empty(action_count, np.float32),
        history=np.empty((2, action_count), np.int32),
        replies=np.empty((2, action_count), np.int16),
        table=table,
        halt=halt,
        record=np.empty((record_capacity, state_size), np.uint8),
        odds=np.empty((levels, outcome_count)),
        words=words,
        rules=rules,
        scale=scale,
    )


EXAMPLE = allocate_workspace(
    state_size=8,
    action_count=1,
    words=StateWords(np.zeros((1, 2), np.uint64), np.zeros((1, 2), np.uint64)),
    rules=RuleTable(*[0] * len(RuleTable._fields)),
    scale=OUTCOME,
    table=np.zeros((1, 2), np.uint64),
    halt=np.zeros(1, bool),
    record_capacity=0,
)
workspace_at = reader_of(EXAMPLE)
