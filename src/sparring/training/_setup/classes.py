"""The classes that a run's settings name, of which any may be a user's."""

import functools
from typing import Any

from sparring.games import content_digest
from sparring.methods import METHODS
from sparring.networks import NETWORKS
from sparring.settings import FIELDS, Layer, Settings, completed, own_model
from sparring.training._selfplay.starts.schemes import STARTS


def classes_of(settings: Settings) -> dict[str, Any]:
    """Each class of a user's, by the section that holds their own settings."""
    method = METHODS[settings.method]
    named = (
        ("own", METHODS, settings.method),
        ("network", NETWORKS, settings.network.kind),
        ("starts", STARTS, settings.starts.kind),
    )
    classes = {section: registry[name] for section, registry, name in named if name not in registry.built_in}
    search = method.search_class(settings)
    return classes | ({"search": search} if search and not search.__module__.startswith("sparring.") else {})


def with_own_settings(layer: Layer, settings: Settings) -> Layer:
    """The layer with the settings that these classes declare, and with no other user's."""
    own = {key: value for key, value in layer.items() if key in FIELDS}
    for section, entry in classes_of(settings).items():
        values = completed(getattr(settings, section), entry, section)
        own |= {f"{section}.{name}": getattr(values, name) for name in own_model(entry).model_fields}
    return own


def code_digest(settings: Settings) -> str:
    return "-".join(map(_digest, classes_of(settings).values()))


_digest = functools.cache(content_digest)  # training may fill a class's own caches and counters
