"""Typed settings. `docs/settings.md` lists them."""

from sparring.settings._layers import (
    FIELDS,
    Layer,
    as_layer,
    build_settings,
    completed,
    flatten,
    is_per_game,
    is_whole,
    layer_for,
    preset_layer,
    read_layer,
    read_toml,
    require_games_of_tables,
    settings_for,
    split_assignments,
    to_toml,
)
from sparring.settings._own import own_model
from sparring.settings._schema import (
    MAX_LOOKAHEAD,
    MAX_WORKERS,
    HistorySettings,
    LearningSettings,
    NetworkSettings,
    Positive,
    RewardScale,
    SearchSettings,
    Section,
    Settings,
    StartsSettings,
)

__all__ = ["NetworkSettings", "SearchSettings", "Settings"]
