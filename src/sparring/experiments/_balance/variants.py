"""`sparring balance`: an agent and its findings for each variant, in a folder that they are kept in."""

import contextlib
import hashlib
import itertools
import logging
import math
import re
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter, ValidationError

from sparring._support.errors import InputError, quote
from sparring._support.files import locked, write_whole
from sparring._support.specs import format_spec, require_range
from sparring.arena import agent_path, engine_protocol, load_player, require_match
from sparring.experiments._balance.findings import Variant, examine
from sparring.experiments._balance.page import page_of
from sparring.games import Game, GameSpec, changed_options, load_game, option_values, with_options
from sparring.networks import LATEST_AGENT
from sparring.training import RunFolder, progress_text, resume, train

FORMAT_VERSION = 1
DEFAULT_MINUTES = 2.0
MAX_VARIANTS = 64
MAX_GAMES = 10_000
_SECONDS_BETWEEN_LINES = 15
_FINDINGS = TypeAdapter(Variant)
_log = logging.getLogger("sparring")


@dataclass(frozen=True)
class Balance:
    page: Path
    variants: list[Variant]


def balance(
    game: GameSpec,
    player: str | Path | None = None,
    *,
    games: int = 100,
    minutes: float | None = None,
    vary: Sequence[str] = (),
    seed: int = 0,
    out: str | Path | None = None,
) -> Balance:
    """Examine a game, or each of its variants, as `sparring balance` does.

    Each of `vary` is "OPTION=A,B". With no `player`, each variant's is trained for `minutes`.
    """
    variants = _variants(load_game(game), [vary] if isinstance(vary, str) else vary)
    require_range("the number of games", games, 2, MAX_GAMES)
    _require_players(variants, player, minutes, seed)
    name = _file_name(variants[0].name)
    folder = Path("runs", f"{name}-balance") if out is None else Path(out).expanduser()
    findings, page = folder / "findings", folder / "balance.html"
    if folder.is_file() or (any(folder.glob("[!.]*")) and not (findings.is_dir() or page.is_file())):
        raise InputError(f"{folder} exists and holds no report of balance; choose another --out")
    results: list[Variant] = []
    with locked(folder, "measuring"):
        findings.mkdir(exist_ok=True)
        run = None
        for number, variant in enumerate(variants):
            title = _title(variant, variants)
            if player is None:
                parent = run if number and _has_same_shapes(variant, variants[number - 1]) else None
                run = _trained(variant, title, folder, minutes or DEFAULT_MINUTES, seed, parent)
            found = _findings(variant, title, str(run.path if run else player), games, seed, findings)
            results.append(replace(found, is_inherited=bool(run and run.parent_agent.exists())))
            write_whole(page, page_of(results, variants[: number + 1]))
    return Balance(page, results)


def _variants(game: Game, vary: Sequence[str]) -> list[Game]:
    choices = []
    for text in vary:
        option, _, values = text.partition("=")
        choices.append([f"{option}={value}" for value in values.split(",") if value.strip()])
        if not choices[-1]:
            raise InputError(f"--vary takes OPTION=A,B,..., not {quote(text)}")
    require_range("the number of variants", math.prod(map(len, choices)), 1, MAX_VARIANTS)
    variants = [
        with_options(game, option_values(game, ",".join(pairs))) for pairs in itertools.product(*choices)
    ]
    return list({variant.spec: variant for variant in variants}.values())


def _require_players(
    variants: list[Game], player: str | Path | None, minutes: float | None, seed: int
) -> None:
    """All that can be wrong is refused before the first variant takes its time."""
    if minutes is not None:
        require_range("the number of minutes", minutes, 0.01, 100_000)
        if player is not None:
            raise InputError("give a player, or --minutes to train one, and not both")
    if player is not None and engine_protocol(str(player)):
        raise InputError("an outside engine gives no values, so it cannot examine a game")
    for variant in variants:
        require_match(variant, 1, seed, None)
        if player is not None:
            load_player(player, variant).close()


def _title(game: Game, variants: list[Game]) -> str:
    shown = {key for variant in variants for key in changed_options(variant)}
    return format_spec(game.name, {key: value for key, value in game.options.items() if key in shown})


def _has_same_shapes(game: Game, other: Game) -> bool:
    """Then every weight carries over. The recipe for one board would not suit another."""
    shapes = ((own.planes_shape, own.action_count, own.value_shape, own.has_points) for own in (game, other))
    return len(set(shapes)) == 1


def _trained(
    game: Game, title: str, folder: Path, minutes: float, seed: int, parent: RunFolder | None
) -> RunFolder:
    """Edited rules get a run of their own."""
    run = RunFolder(folder / f"{_file_name(game.spec)}-{_digest(game, minutes, seed)}")
    logged = -math.inf

    def show(metrics: dict[str, Any]) -> None:
        nonlocal logged
        if time.monotonic() - logged >= _SECONDS_BETWEEN_LINES:
            logged = time.monotonic()
            _log.info("%s: training, %s", title, progress_text(metrics))

    if run.holds_a_run:
        if not (run.path / "finished").exists():
            resume(run.path, game=game, on_iteration=show)
    else:
        _log.info("%s: training for %g minutes", title, minutes)
        train(
            game,
            minutes=minutes,
            seed=seed,
            out=run.path,
            from_agent=parent.agent if parent else None,
            on_iteration=show,
        )
    (run.path / "finished").touch()
    return run


def _findings(game: Game, title: str, player: str, games: int, seed: int, folder: Path) -> Variant:
    path, options = agent_path(player) or (None, player)
    weights = (path / LATEST_AGENT if path.is_dir() else path).read_bytes() if path else b""
    key = _digest(game, hashlib.sha256(weights).hexdigest(), options, games, seed, version("sparring"))
    file = folder / f"{key}.v{FORMAT_VERSION}.json"
    with contextlib.suppress(FileNotFoundError, ValidationError):
        return replace(_FINDINGS.validate_json(file.read_bytes()), title=title, player=player)
    with contextlib.closing(load_player(player, game, seed=seed)) as loaded:
        found = replace(examine(loaded, title, games, seed), player=player)
    write_whole(file, _FINDINGS.dump_json(found))
    return found


def _digest(game: Game, *more: object) -> str:
    return hashlib.sha256(
        repr((game.spec, game.rules.version, game.content_digest, more)).encode()
    ).hexdigest()[:10]


def _file_name(text: str) -> str:
    return re.sub(r"[^\w-]+", "-", text).strip("-")[:80] or "game"
