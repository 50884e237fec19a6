"""The settings that a user's class declares for itself, in an inner class `Settings`."""

from typing import Any, get_type_hints

from pydantic import BaseModel, ConfigDict, create_model

from sparring._support.errors import InputError
from sparring._support.registry import REGISTRIES


class _Nothing(BaseModel):
    pass


def own_model(entry: Any) -> type[BaseModel]:
    """It has those of the class's parents too."""
    fields: dict[str, Any] = {}
    for parent in reversed(getattr(entry, "__mro__", ())):
        declared = vars(parent).get("Settings", object)
        for name, kind in get_type_hints(declared, include_extras=True).items():
            if not hasattr(declared, name) or name != name.lower():
                raise InputError(
                    f"the setting {name} of {parent.__name__} needs a default, and a name in lower case"
                )
            fields[name] = kind, getattr(declared, name)
    return create_model("Own", __config__=ConfigDict(allow_inf_nan=False), **fields) if fields else _Nothing


def declared_keys() -> set[str]:
    return {
        f"{registry.section}.{name}"
        for registry in list(REGISTRIES.values())
        if registry.section
        for entry in registry.users_entries()
        for name in own_model(entry).model_fields
    }
