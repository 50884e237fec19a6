import pytest

import sparring


@pytest.mark.parametrize("game", ["connect4", "othello"])
def test_a_higher_level_beats_a_lower_one_and_the_lowest_beats_random_play(game):
    for stronger, weaker in (("builtin:level=6", "builtin:level=2"), ("builtin:level=1", "random")):
        assert sparring.match(game, stronger, weaker, games=60).score > 0.6


@pytest.mark.parametrize(
    ("options", "message"),
    [("level=0", "1 to 10"), ("level=11", "1 to 10"), ("level=3,simulations=50", "level sets simulations")],
)
def test_a_level_that_cannot_be_is_refused(options, message):
    with pytest.raises(sparring.InputError, match=message):
        sparring.load_player(f"builtin:{options}", "connect4")
