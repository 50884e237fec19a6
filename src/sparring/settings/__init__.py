"""Typed settings. `docs/settings.md` lists them."""

from sparring.settings._schema import NetworkSettings, SearchSettings, Settings

__all__ = ["NetworkSettings", "SearchSettings", "Settings"]
