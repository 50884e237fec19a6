"""A study in miniature, which shows in a minute or two that all its parts work."""

import math

from sparring.experiments._study import Study
from sparring.training import BUDGET_SETTINGS

_MOST_RUNS = 8
_SMALL = {
    "iterations": 2,
    "backend": "torch",
    "network.blocks": 1,
    "network.channels": 16,
    "network.attention_heads": 2,
    "search.simulations": 4,
    "selfplay.lanes": 8,
    "selfplay.moves": 16,
    "selfplay.unfinished": "bootstrap",  # so that even a long game gives samples
    "selfplay.whole_games": False,
    "learning.batch_size": 32,
    "learning.replay_size": 256,
    "learning.prefill_simulations": 0,
    "starts.archive_size": 256,
    "starts.archive_megabytes": 1,
}


def miniature(study: Study) -> Study:
    """It has one run of each variant, or of an even choice of them, in the first game."""
    firsts = {trial.variant: trial for trial in reversed(study.trials)}
    names = list(dict.fromkeys(trial.variant for trial in study.trials))
    trials = [firsts[name].model_copy(deep=True) for name in names[:: math.ceil(len(names) / _MOST_RUNS)]]
    for phase in (phase for trial in trials for phase in trial.phases):
        kept = {
            key: value for key, value in phase.settings.items() if key not in (*BUDGET_SETTINGS, "per_game")
        }
        phase.settings = kept | _SMALL
    changes = {
        "opponents": ["random"],
        "player": "simulations=0",
        "games": 2,
        "points": 1,
        "scaling": [],
        "tournament_games": 0,
    }
    measure = study.measure.model_copy(update=changes)
    return study.model_copy(
        update={
            "trials": trials,
            "measure": measure,
            "unit": "iterations",
            "title": f"A trial of: {study.title}",
        }
    )
