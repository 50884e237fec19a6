"""One game's part of a run: its games in progress, its samples and its archive."""

import threading

import numpy as np

from sparring._support.tensor_files import Arrays, prefixed, under
from sparring.games import Game
from sparring.methods import METHODS, Stage
from sparring.settings import Settings
from sparring.training._budget import GameCounters
from sparring.training._buffers.disk_ring import DiskRing
from sparring.training._buffers.on_policy import OnPolicyBuffer
from sparring.training._buffers.replay import Replay
from sparring.training._buffers.ring import Ring
from sparring.training._buffers.samples import codec_for
from sparring.training._monitoring.coverage import Coverage
from sparring.training._monitoring.history import History
from sparring.training._persistence.folder import RunFolder
from sparring.training._selfplay.actor import Job
from sparring.training._selfplay.games import Lanes
from sparring.training._selfplay.harvest import Harvest
from sparring.training._selfplay.starts.archive import Archive

_NO_LANES = Lanes({}, {}, {})


class Course:
    def __init__(self, number: int, game: Game, settings: Settings, groups: int, folder: RunFolder) -> None:
        self.number, self.game, self.settings = number, game, settings
        self.counters = GameCounters()
        parts = np.array_split(range(settings.selfplay.lanes), groups)
        self.lane_counts = [len(part) for part in parts if len(part)]
        self.lanes = [_NO_LANES for _ in self.lane_counts]
        self.history = History(game, settings.history, folder.of_game("history", number), settings.device)
        self.coverage = Coverage(game)
        self._archive = Archive(game, settings.starts)
        self._archive_lock = threading.Lock()  # asynchronous workers borrow while the learner adds

        method, learning, codec = METHODS[settings.method], settings.learning, codec_for(game, settings)
        self.samples: Replay | OnPolicyBuffer = OnPolicyBuffer(codec, learning)
        if not method.on_policy:
            size = learning.replay_size
            ring = DiskRing(size, folder.of_game("replay", number)) if learning.replay_on_disk else Ring(size)
            self.samples = Replay(codec, learning, ring, with_next=method.target_rule(settings) is not None)

    def job(self, group: int, lanes: Lanes, stage: Stage, rng: np.random.Generator) -> Job:
        count = self.lane_counts[group % len(self.lane_counts)]
        # Far more than the games that will begin, so that few are drawn twice.
        with self._archive_lock:
            starts = self._archive.lend(count * max(8, self.settings.selfplay.moves), rng)
        return Job(self.number, count, lanes, starts, stage, rng)

    def absorb(self, crops: list[tuple[int | None, Harvest]], rng: np.random.Generator) -> None:
        """Take in an iteration's harvests, each with the group of lanes that it leaves, if any."""
        self.samples.add([part for _, crop in crops for part in crop.samples], self.counters.updates, rng)
        for group, crop in crops:
            if group is not None:
                self.lanes[group] = crop.lanes
            if crop.for_archive:
                with self._archive_lock:
                    self._archive.add(np.concatenate(crop.for_archive), rng)
            for states in crop.visited:
                self.coverage.add(states)
            self.counters.games += crop.games
            self.counters.evaluations += crop.evaluations
            self.counters.samples += crop.sample_count

    @property
    def has_updates_due(self) -> bool:
        return self.counters.updates < self.samples.updates_due()

    def arrays(self) -> Arrays:
        arrays = prefixed("replay", self.samples.arrays()) | prefixed("history", self.history.arrays())
        arrays |= prefixed("archive", self._archive.ring.arrays()) | {"coverage": self.coverage.keys}
        for index, lanes in enumerate(self.lanes):
            arrays |= prefixed(f"lanes/{index}", lanes.arrays())
        return prefixed(f"games/{self.number}", arrays) if self.number else arrays

    def restore(self, counters: GameCounters, arrays: Arrays) -> None:
        self.counters, arrays = counters, under(f"games/{self.number}", arrays) if self.number else arrays
        self.samples.restore(under("replay", arrays))
        self.history.restore(under("history", arrays))
        self._archive.ring.restore(under("archive", arrays))
        self.coverage.keys = arrays["coverage"]
        self.lanes = [Lanes.restored(under(f"lanes/{index}", arrays)) for index in range(len(self.lanes))]

    def after_checkpoint(self) -> None:
        self.history.after_checkpoint()
        if isinstance(self.samples, Replay):
            self.samples.ring.after_checkpoint()
