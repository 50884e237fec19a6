"""Starting and resuming a run."""

import logging
import re
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sparring._support.errors import InputError
from sparring.games import Game, load_game
from sparring.games._identity import GameIdentity, require_same_game
from sparring.games._loading import source_of
from sparring.methods._method import METHODS
from sparring.networks._agent import Agent, load_agent, load_weights
from sparring.networks._kinds import build_network
from sparring.settings import Settings
from sparring.settings._layers import build_settings, flatten
from sparring.training._budget import EXIT_SECONDS, Budget, Counters
from sparring.training._folder import RunFolder
from sparring.training._planning import plan, require_feasible, warn_of_disk

if TYPE_CHECKING:
    from torch import nn

_log = logging.getLogger("sparring")

OnIteration = Callable[[dict[str, Any]], None]


@dataclass(frozen=True)
class Run:
    """A run as it stands. The counts are totals since its start."""

    folder: Path
    agent: Path
    game: str
    iterations: int
    evaluations: int
    simulator_steps: int
    seconds: float


class TrainingInterrupted(KeyboardInterrupt):
    """Ctrl-C or SIGTERM ended training, and `run` was saved."""

    def __init__(self, run: Run) -> None:
        super().__init__(f"training was interrupted and saved in {run.folder}")
        self.run = run


def train(
    *games: str | Path | Game,
    method: str | None = None,
    preset: str | None = None,
    config: str | Path | None = None,
    settings: Mapping[str, Any] | None = None,
    minutes: float | None = None,
    iterations: int | None = None,
    seed: int | None = None,
    out: str | Path | None = None,
    from_agent: str | Path | None = None,
    device: str | None = None,
    workers: int | None = None,
    on_iteration: OnIteration | None = None,
    _began: float | None = None,
) -> Run:
    """Train an agent by self-play, as `sparring train` does.

    `settings` is nested or has dotted keys. `on_iteration` gets each line of the metrics.
    """
    began = _began or time.monotonic()
    flags = _given(
        method=method, minutes=minutes, iterations=iterations, seed=seed, device=device, workers=workers
    )
    if out is not None:
        RunFolder(Path(out).expanduser()).require_empty()
    parent = None if from_agent is None else load_agent(Path(from_agent).expanduser())
    game, planned = plan(
        games, preset, None if config is None else Path(config), [settings or {}, flags], parent
    )
    warn_of_disk(game, planned, Path(out or "runs").expanduser())
    planned, network = _prepare(game, planned, parent)
    from sparring.training._loop import Loop

    name = re.sub(r"[^\w-]+", "-", game.name).strip("-") or "game"
    with RunFolder.unused(name) if out is None else RunFolder(Path(out).expanduser()) as folder:
        folder.require_empty()
        if parent:  # so that a run killed before its first checkpoint still starts from these weights
            parent.save(folder.parent_agent)
        folder.write_settings(planned)
        loop = Loop(folder, Budget.beyond(Counters(), planned), began, on_iteration)
        counters = loop.run(game, planned, network, None)
    return _outcome(folder, game, counters, loop.interrupted)


def resume(
    folder: str | Path,
    *,
    minutes: float | None = None,
    iterations: int | None = None,
    game: str | Path | Game | None = None,
    device: str | None = None,
    on_iteration: OnIteration | None = None,
    _began: float | None = None,
) -> Run:
    """Go on from the last checkpoint: this much more, or else the rest of the budget.

    `game` names a user's game file that has moved.
    """
    began = _began or time.monotonic()
    more = build_settings(_given(minutes=minutes, iterations=iterations))
    run_folder = RunFolder(Path(folder).expanduser())
    settings = run_folder.read_settings()
    with run_folder:
        checkpoint = run_folder.read_checkpoint()
        if not settings.games:
            raise InputError(f"the settings in {run_folder.path} name no game")
        loaded = load_game(game or settings.games[0])
        counters, budget = Counters(), Budget.beyond(Counters(), settings)
        if checkpoint:
            counters, budget = _read_progress(checkpoint[0], loaded, settings, run_folder)
        if more.minutes or more.iterations:
            budget = Budget.beyond(counters, more)
        elif budget.is_spent(counters, counters.seconds + 2 * EXIT_SECONDS):
            _log.info("This run's budget is spent; ask for more minutes or iterations to go on.")

        loaded = loaded.with_planes(settings.network.planes)
        changes = {"games": (source_of(loaded),)} | (
            {"device": device.lower(), "backend": "auto"} if device else {}
        )
        settings = settings.model_copy(update=changes)
        require_feasible(loaded, settings)
        parent = (
            load_agent(run_folder.parent_agent)
            if not checkpoint and run_folder.parent_agent.exists()
            else None
        )
        settings, network = _prepare(loaded, settings, parent)
        from sparring.training._loop import Loop

        loop = Loop(run_folder, budget, began - counters.seconds, on_iteration)
        counters = loop.run(loaded, settings, network, (counters, checkpoint[1]) if checkpoint else None)
    return _outcome(run_folder, loaded, counters, loop.interrupted)


def _given(**values: Any) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}


def _prepare(game: Game, settings: Settings, parent: Agent | None) -> tuple[Settings, "nn.Module"]:
    """The checks that need PyTorch, and the first network."""
    from sparring.networks._devices import find_device

    settings = settings.model_copy(update={"device": find_device(settings.device)})
    network = build_network(game, METHODS[settings.method].heads, settings.network, settings.seed)
    if parent:
        load_weights(network, parent.weights, parent.label)
    return settings, network


# The shape of what a checkpoint holds follows from these.
_FIXED_SETTINGS = (
    *("method", "reward", "workers", "network.", "selfplay.lanes", "starts.kind", "starts.archive_"),
    *("learning.optimizer", "learning.replay_size", "learning.replay_on_disk"),
)


def _read_progress(
    description: dict[str, Any], game: Game, settings: Settings, folder: RunFolder
) -> tuple[Counters, Budget]:
    try:
        identity = GameIdentity(**description["game"])
        saved = flatten(Settings(**description["settings"]).model_dump())
        progress = Counters(**description["counters"]), Budget(**description["budget"])
    except (KeyError, TypeError, ValueError):
        raise InputError(f"the checkpoint in {folder.path} is damaged or from a newer release") from None
    require_same_game(identity, game, settings.network.planes, str(folder.path))
    for key, value in flatten(settings.model_dump()).items():
        if key.startswith(_FIXED_SETTINGS) and value != saved[key]:
            raise InputError(
                f"{key} cannot change within a run; set it back to {saved[key]} in {folder.path}"
            )
    return progress


def _outcome(folder: RunFolder, game: Game, counters: Counters, interrupted: bool) -> Run:
    totals = (counters.iterations, counters.evaluations, counters.simulator_steps, counters.seconds)
    run = Run(folder.path, folder.agent, source_of(game), *totals)
    if interrupted:
        raise TrainingInterrupted(run)
    return run
