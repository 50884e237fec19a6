"""Starting and resuming a run."""

import contextlib
import logging
import re
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sparring._support.errors import InputError
from sparring._support.files import locked
from sparring._support.machine import core_count
from sparring._support.plugins import load_stored_plugins
from sparring.games import GAME_FILE, Game, GameSpec, load_game, source_of
from sparring.networks import (
    Agent,
    builtin_agent,
    is_builtin,
    load_agent,
    load_weights,
    weights_of,
)
from sparring.settings import build_settings
from sparring.training._budget import EXIT_SECONDS, Budget, Counters
from sparring.training._cluster.connection import Connection
from sparring.training._growth import with_smaller_boards
from sparring.training._monitoring.display import NotebookDisplay, is_in_notebook
from sparring.training._persistence.folder import RunFolder
from sparring.training._persistence.resuming import read_progress
from sparring.training._recipe.engine import explanation
from sparring.training._run_setup import RunSetup, inherit, set_up_run
from sparring.training._setup.classes import code_digest
from sparring.training._setup.feasibility import require_feasible, require_room, warn_of_disk
from sparring.training._setup.planning import network_kind, parent_for, plan
from sparring.training._setup.precompiling import Precompiler

if TYPE_CHECKING:
    from torch import nn

_log = logging.getLogger("sparring")

OnIteration = Callable[[dict[str, Any]], None]


@dataclass(frozen=True)
class Run:
    """A run as it stands. The counts are totals since its start."""

    folder: Path
    agent: Path
    games: tuple[str, ...]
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
    *games: GameSpec,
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
    ray: str | None = None,
    on_iteration: OnIteration | None = None,
    began: float | None = None,
    allows_unused: bool = False,
) -> Run:
    """Train an agent by self-play, as `sparring train` does.

    `settings` is nested or has dotted keys. `on_iteration` gets each line of the metrics. `ray` is the
    address of a Ray cluster's head, or "local".
    """
    began = began or time.monotonic()
    flags = _given(
        method=method, minutes=minutes, iterations=iterations, seed=seed, device=device, workers=workers
    )
    if out is not None:
        RunFolder(Path(out).expanduser()).require_empty()
    layers: list[Mapping[str, Any]] = [settings or {}, flags]
    file = None if config is None else Path(config)
    parent = None if from_agent is None else _find_parent(from_agent, games, preset, file, layers)
    with contextlib.ExitStack() as stack:
        on_iteration = on_iteration or _notebook_display(stack)
        cluster = None if ray is None else stack.enter_context(Connection(ray))
        cores = cluster.cpu_count if cluster else core_count
        precompiler = stack.enter_context(contextlib.closing(Precompiler()))

        def plan_with(more: Mapping[str, Any]) -> RunSetup:
            planned = plan(
                games, preset, file, [*layers, more], parent, cores, precompiler, bool(cluster), allows_unused
            )
            return set_up_run(*planned, parent)

        setup = _on_the_faster_device(plan_with, precompiler, cluster)
        loaded, planned = list(setup.games), setup.settings
        require_room(loaded, planned)
        warn_of_disk(loaded, planned, Path(out or "runs").expanduser())
        setup, networks = _prepare(setup, parent, cluster)
        from sparring.training._loop import Loop

        names = "-".join(dict.fromkeys(game.name for game in loaded))
        name = re.sub(r"[^\w-]+", "-", names).strip("-")[:100] or "game"
        folder = RunFolder.unused(name) if out is None else RunFolder(Path(out).expanduser())
        stack.enter_context(locked(folder.path, "training"))
        folder.require_empty()
        if parent:  # so that a run killed before its first checkpoint still starts from these weights
            parent.save(folder.parent_agent)
        folder.write_settings(setup.settings)
        if not preset and not parent and len(loaded) == 1:
            _log.info("%s", explanation(loaded[0], setup.settings))
        loop = Loop(
            folder,
            Budget.beyond(Counters(), planned),
            began,
            on_iteration,
            bool(cluster),
            precompiler.is_busy,
        )
        counters = loop.run(setup, networks, None)
    return _outcome(folder, loaded, counters, loop.interrupted)


def resume(
    folder: str | Path,
    *,
    minutes: float | None = None,
    iterations: int | None = None,
    game: GameSpec | None = None,
    device: str | None = None,
    ray: str | None = None,
    on_iteration: OnIteration | None = None,
    began: float | None = None,
) -> Run:
    """Go on from the last checkpoint: this much more, or else the rest of the budget.

    `game` names a user's game file that has moved.
    """
    began = began or time.monotonic()
    more = build_settings(_given(minutes=minutes, iterations=iterations))
    run_folder = RunFolder(Path(folder).expanduser())
    settings = run_folder.read_settings()
    load_stored_plugins(settings.plugins)
    if settings.code and settings.code != code_digest(settings):
        raise InputError(
            f"your classes have been edited since {run_folder.path} began; start a new run --from it"
        )
    with locked(run_folder.path, "training"), contextlib.ExitStack() as stack:
        on_iteration = on_iteration or _notebook_display(stack)
        cluster = None if ray is None else stack.enter_context(Connection(ray))
        checkpoint = run_folder.read_checkpoint()
        if not settings.games:
            raise InputError(f"the settings in {run_folder.path} name no game")
        loaded = [own.with_planes(settings.network.planes) for own in _find_games(settings.games, game)]
        settings = settings.model_copy(update={"games": tuple(map(source_of, loaded))})
        if device:
            settings = settings.model_copy(update={"device": device.lower(), "backend": "auto"})
        parent = None
        if checkpoint:
            description, arrays = checkpoint
            setup, counters, budget = read_progress(description, arrays, loaded, settings, run_folder.path)
        else:
            parent = load_agent(run_folder.parent_agent) if run_folder.parent_agent.exists() else None
            loaded = [parent.on_its_board(own) for own in loaded] if parent else loaded
            setup, counters = set_up_run(loaded, settings, parent), Counters()
            budget = Budget.beyond(counters, settings)
        if more.minutes or more.iterations:
            budget = Budget.beyond(counters, more)
        elif budget.is_spent(counters, counters.seconds + 2 * EXIT_SECONDS):
            _log.info("This run's budget is spent; ask for more minutes or iterations to go on.")

        require_feasible(loaded, settings)
        require_room(loaded, settings)
        precompiler = stack.enter_context(contextlib.closing(Precompiler()))
        precompiler.expect(setup.games[0], setup.own_settings[0])
        from sparring.training._loop import Loop
        from sparring.training._setup.devices import suited_to_this_machine

        if not device:
            setup = suited_to_this_machine(setup)
        elif setup.settings.device == "auto":
            setup = _on_the_faster_device(lambda more: setup.with_settings(**more), precompiler, cluster)
        setup, networks = _prepare(setup, parent, cluster)
        began -= counters.seconds
        loop = Loop(run_folder, budget, began, on_iteration, bool(cluster), precompiler.is_busy)
        counters = loop.run(setup, networks, (counters, arrays) if checkpoint else None)
    return _outcome(run_folder, loaded, counters, loop.interrupted)


def _notebook_display(stack: contextlib.ExitStack) -> OnIteration | None:
    return stack.enter_context(contextlib.closing(NotebookDisplay())).update if is_in_notebook() else None


def _find_parent(
    name: str | Path,
    games: tuple[GameSpec, ...],
    preset: str | None,
    config: Path | None,
    layers: list[Mapping[str, Any]],
) -> Agent:
    if not is_builtin(name):
        return parent_for(load_agent(Path(name).expanduser()), games, config, layers)
    game = load_game(games[0]) if games else None
    kind = network_kind(games, config, layers) if game and not preset else "resnet"
    return parent_for(builtin_agent(game, kind), games, config, layers)


def _given(**values: Any) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}


def _find_games(sources: Sequence[str], moved: GameSpec | None) -> list[Game]:
    """A run's games. `moved` takes the place of the only one, or of those that came from its file."""
    if moved is None or len(sources) == 1:
        return [load_game(moved or source) for source in sources]
    file = load_game(moved).file
    matches = [GAME_FILE.fullmatch(source) for source in sources]
    files = {Path(match[1]).name for match in matches if match}
    if not file or (len(files) != 1 and file.name not in files):
        raise InputError("in a run on several games, --game names a game file of the run that has moved")
    games = []
    for source, match in zip(sources, matches, strict=True):
        if match and (len(files) == 1 or Path(match[1]).name == file.name):
            source = f"{file}:{match[2] or ''}"
        games.append(load_game(source))
    return games


def _on_the_faster_device(
    set_up_with: Callable[[Mapping[str, Any]], RunSetup], precompiler: Precompiler, cluster: Connection | None
) -> RunSetup:
    """Resolves `auto`. An accelerator is tried with the settings that it would get."""
    setup = set_up_with({})
    if setup.settings.device != "auto":
        return setup
    from sparring.networks import find_device
    from sparring.training._setup.devices import is_faster_than_cpu, require_a_device_for_each_rank

    if setup.settings.network.family != "sparse" and (device := find_device("auto")) != "cpu":
        try:
            accelerated = set_up_with({"device": device})
            require_a_device_for_each_rank(accelerated.settings, bool(cluster))
        except InputError as error:
            _log.warning("The %s device is passed over: %s.", device, error)
        else:
            if is_faster_than_cpu(accelerated, device, precompiler.paused):
                return accelerated
    return setup.with_settings(device="cpu")


def _prepare(
    setup: RunSetup, parent: Agent | None, cluster: Connection | None
) -> tuple[RunSetup, list["nn.Module"]]:
    """The checks that need PyTorch, and the first networks."""
    from sparring.networks import find_device, first_sentence, is_device_failure
    from sparring.training._setup.devices import require_a_device_for_each_rank

    device = find_device(setup.settings.device)
    setup = with_smaller_boards(setup.with_settings(device=device))
    require_a_device_for_each_rank(setup.settings, bool(cluster))
    try:
        networks = setup.networks(device, learners=True)
    except RuntimeError as error:
        if is_device_failure(error):
            raise InputError(
                f"the network does not fit {device} ({first_sentence(error)}); use --device cpu"
            ) from None
        raise
    if parent:
        load_weights(networks[0], inherit(parent, setup, weights_of(networks[0])), parent.label)
    if cluster:
        cluster.open(setup.workers)
        from sparring.training._cluster.ray_executor import require_resources

        require_resources(setup)
    return setup, networks


def _outcome(folder: RunFolder, games: list[Game], counters: Counters, interrupted: bool) -> Run:
    totals = counters.iterations, counters.evaluations, counters.simulator_steps, counters.seconds
    run = Run(folder.path, folder.agent, tuple(map(source_of, games)), *totals)
    if interrupted:
        raise TrainingInterrupted(run)
    return run
