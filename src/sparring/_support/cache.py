"""Where compiled code that Numba does not keep itself is stored."""

from pathlib import Path

import numba
from numba.misc.appdirs import AppDirs


def cache_folder(name: str) -> Path:
    return Path(numba.config.CACHE_DIR or AppDirs("sparring", appauthor=False).user_cache_dir, name)
