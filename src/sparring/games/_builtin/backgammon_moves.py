"""Which checkers may move. A set of points is a whole number with a bit for each."""

from sparring.games._rules import State

OFF, BAR = 0, 25
_HOME = 0b1111110


def _occupied(state: State) -> tuple[int, int]:
    """The mover's points, the bar included, and those that the opponent holds."""
    own = blocked = 0
    for point in range(1, BAR):
        own |= int(state.checkers[state.to_move, point] > 0) << point
        blocked |= int(state.checkers[1 - state.to_move, BAR - point] > 1) << point
    return own | int(state.checkers[state.to_move, BAR] > 0) << BAR, blocked


def _sources(own: int, blocked: int, die: int) -> int:
    """The points from which this die can be played."""
    if die == 0:
        return 0
    stays_on_board = ~((2 << die) - 1)
    sources = (own & 1 << BAR or own) & ~(blocked << die) & stays_on_board
    if own & ~_HOME:
        return sources
    if own & stays_on_board:
        return sources | own & 1 << die
    for point in range(die, 0, -1):  # with nothing behind it, the highest checker goes off
        if own >> point & 1:
            return 1 << point
    return 0


def movable(state: State, die: int) -> int:
    own, blocked = _occupied(state)
    return _sources(own, blocked, die)


def _with_follow_up(state: State, own: int, blocked: int, die: int, other_die: int) -> int:
    """The sources of `die` after which the other die can be played too."""
    sources, kept = _sources(own, blocked, die), 0
    for point in range(1, BAR + 1):
        if sources >> point & 1:
            after = own & ~(1 << point) if state.checkers[state.to_move, point] == 1 else own
            if point > die:
                after |= 1 << point - die
            if _sources(after, blocked, other_die):
                kept |= 1 << point
    return kept


def playable_dice(state: State) -> tuple[int, int]:
    """The sources for each of the two dice. Both must be played where they can, and else the higher."""
    own, blocked = _occupied(state)
    high, low = int(state.dice[0]), int(state.dice[1])
    if low == 0:  # in a double, no order of the moves plays more of them than another
        return _sources(own, blocked, high), 0
    by_high, by_low = (
        _with_follow_up(state, own, blocked, high, low),
        _with_follow_up(state, own, blocked, low, high),
    )
    if by_high | by_low:
        # Where either die bears the same checker off, the other then bears off the next: it is one move.
        return by_high & ~(by_low & (2 << low) - 1), by_low
    by_high = _sources(own, blocked, high)
    return by_high, 0 if by_high else _sources(own, blocked, low)
