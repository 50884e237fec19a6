"""Running a study: every variant on every game with every seed, at one budget."""

import contextlib
import logging
import queue
import statistics
import threading
import time
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from sparring._support.errors import InputError, quote
from sparring._support.files import locked
from sparring._support.machine import core_count, memory_bytes
from sparring._support.specs import require_range
from sparring.experiments._duration import measuring_seconds, training_seconds
from sparring.experiments._intervals import seeds_to_decide
from sparring.experiments._report import Report, report
from sparring.experiments._runner import Assignment, Runner
from sparring.experiments._study import Study, Trial, read_study
from sparring.experiments._study_folder import StudyFolder
from sparring.experiments._trial import miniature
from sparring.networks import find_device
from sparring.settings import build_settings
from sparring.training import (
    Connection,
    code_digest,
    host_bytes,
    plan,
    require_room,
    set_up_run,
    unused_settings,
)

_log = logging.getLogger("sparring")
_CLASS_SETTINGS = ("method", "network.kind", "search.kind", "starts.kind")


@dataclass(frozen=True)
class Comparison:
    folder: Path
    runs: int
    finished: int
    failures: dict[str, str]  # the cause, by the run's folder within the study's
    estimated_seconds: float  # for what was left to do at the start
    report: Report | None  # None in a dry run
    seeds_needed: dict[str, int] = field(default_factory=dict)  # to decide a variant's lead in area


def compare(
    study: str | Path,
    *,
    out: str | Path | None = None,
    jobs: int | None = None,
    seeds: int | None = None,
    scale: float = 1.0,
    settings: Mapping[str, Any] | None = None,
    trial: bool = False,
    lead: float = 5.0,
    ray: str | None = None,
    dry_run: bool = False,
) -> Comparison:
    """Run what is left of a study and write its report, as `sparring compare` does.

    `jobs` runs go at once. `scale` multiplies the budget, and `settings` are laid over all variants.
    A run that fails is tried again by the next call.
    """
    require_range("the scale", scale, 1e-12, 1e6)
    require_range("the lead", lead, 0.001, 1e9)
    require_range("the number of jobs", 1 if jobs is None else jobs, 1, 1024)
    planned = read_study(Path(study).expanduser(), seeds, scale, settings)
    planned, name = (
        (miniature(planned), f"{Path(study).stem}-trial") if trial else (planned, Path(study).stem)
    )
    folder = StudyFolder(Path("runs", name) if out is None else Path(out).expanduser())
    _sign(planned)
    planned.workers = _workers(ray)
    folder.require_fit(planned)
    defaults: dict[str, object] = {"ladder.share": 0, "even_checkpoints": planned.measure.points}
    defaults |= {"kept_agents": 1000, "checkpoint_seconds": 300, "workers": planned.workers}
    defaults["speed"] = 1.0  # were it measured, noise could give two runs networks of different sizes
    left = [trial for trial in planned.trials if folder.status(trial) != "finished"]
    costs, cores, memory = _costs(planned, left, defaults, not folder.plan.exists(), dry_run)
    jobs = max(1, min(len(left), jobs or (1 if ray else core_count() // cores)))
    if not ray:
        jobs = max(1, min(jobs, int(0.8 * memory_bytes() / max(memory, 1))))
    estimate = max(sum(costs) / jobs, *costs, 0)
    runs = len(planned.trials)
    news = "%d of %d runs are left, %d at a time. They will take about %s."
    _log.info(news, len(left), runs, jobs, _span(estimate))
    if dry_run:
        _log.info(
            "A run needs up to %.1f GB of memory, and this machine has %.1f.",
            memory / 1e9,
            memory_bytes() / 1e9,
        )
        return Comparison(folder.path, runs, runs - len(left), {}, estimate, None)
    with locked(folder.path, "comparing"):
        folder.write(planned)
        bare = planned.model_copy(update={"trials": []})
        _run_all([Assignment(folder, bare, trial, defaults, ray) for trial in left], costs, jobs)
        statuses = {trial.folder: folder.status(trial) for trial in planned.trials}
        failures = {
            name: text.removeprefix("failed: ") for name, text in statuses.items() if text != "finished"
        }
        page = report(folder.path, opponents=planned.measure.opponents)
    needed = {}
    for row in reversed(page.standings):  # the row of all games comes first, and so counts
        if row.lead_spread is not None:
            is_share = 0 <= row.area.mean <= 1
            needed[row.variant] = seeds_to_decide(lead / 100 if is_share else lead, row.lead_spread)
    return Comparison(
        folder.path, len(statuses), len(statuses) - len(failures), failures, estimate, page, needed
    )


def _sign(study: Study) -> None:
    """Give each run the digest of its code, so that results of two versions are never mixed."""
    for phase in (phase for trial in study.trials for phase in trial.phases):
        named = {key: phase.settings[key] for key in _CLASS_SETTINGS if key in phase.settings}
        phase.code = code_digest(build_settings(named))


def _workers(ray: str | None) -> int:
    """Runs on one core each waste the least. On Ray, a run has the whole cluster."""
    if ray is None:
        return 1
    with Connection(ray) as cluster:
        return cluster.cpu_count()


def _costs(
    study: Study, trials: list[Trial], defaults: dict[str, object], is_new: bool, dry_run: bool
) -> tuple[list[float], int, int]:
    """Each trial's seconds, and the most cores and memory that one takes. What cannot work is refused now."""
    by_kind: dict[tuple[str, ...], float] = {}
    cores, memory, used, unused = 1, 0, set[str](), dict[str, str]()
    for trial in trials:
        if (kind := (trial.variant, *trial.games)) in by_kind:
            continue
        try:
            seconds = 0.0
            for phase in trial.phases:
                games, settings = plan(
                    tuple(phase.games),
                    phase.preset,
                    None,
                    [defaults, phase.settings],
                    None,
                    allows_unused=True,
                )
                set_up_run(games, settings, None)
                memory = max(memory, host_bytes(games, settings).total())
                if not dry_run:  # a plan may be for another machine
                    require_room(games, settings)
                ignored = unused_settings(phase.settings, settings)
                unused |= ignored
                used |= phase.settings.keys() - ignored
                seconds += training_seconds(games, settings)
                # A card serves one run at a time.
                plays_on_cpu = find_device(settings.device) in ("cpu", "mps")
                cores = max(cores, (settings.workers or 1) if plays_on_cpu else core_count())
        except InputError as error:
            raise InputError(f"variant {quote(trial.variant)}: {error}") from None
        by_kind[kind] = seconds + measuring_seconds(games, settings, study.measure)
    if is_new and (idle := unused.keys() - used):  # a study's settings are for all its variants
        raise InputError(unused[min(idle)])
    return [by_kind[trial.variant, *trial.games] for trial in trials], cores, memory


def _run_all(assignments: list[Assignment], costs: list[float], jobs: int) -> None:
    runners, idle = [Runner() for _ in range(jobs)], queue.SimpleQueue[Runner]()
    stopping, done = threading.Event(), list[tuple[float, float]]()  # each run's estimate, and its seconds

    def carry_out(assignment: Assignment, cost: float) -> None:
        folder, trial = assignment.folder, assignment.trial
        runner = idle.get()
        began = time.monotonic()
        try:
            folder.begin(trial)
            failure = runner.run(assignment)
        finally:
            idle.put(runner)
        if stopping.is_set():
            return
        folder.end(trial, failure)
        done.append((cost, time.monotonic() - began))
        news = f"{len(done)}/{len(costs)} {trial.folder} {f'failed: {failure}' if failure else 'finished'}"
        if 2 * jobs < len(done) < len(costs):  # a runner's first run also compiles
            pace = statistics.median(seconds / own for own, seconds in done)
            news += f"; about {_span(pace * (sum(costs) - sum(own for own, _ in done)) / jobs)} left"
        _log.info("%s", news)

    with ThreadPoolExecutor(jobs) as pool, contextlib.ExitStack() as stack:
        for runner in runners:
            idle.put(runner)
            stack.callback(runner.close)
        stack.callback(pool.shutdown, wait=False, cancel_futures=True)
        stack.callback(stopping.set)
        list(pool.map(carry_out, assignments, costs))


def _span(seconds: float) -> str:
    for unit, size in (("years", 365 * 86_400), ("days", 86_400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * size:
            decimals = 1 if unit == "hours" and seconds < 10 * size else 0
            return f"{seconds / size:,.{decimals}f} {unit}"
    return f"{seconds:.0f} seconds"
