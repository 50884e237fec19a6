"""QZero's history pool and History Score Gain (its section 3.5). It changes nothing that is learnt."""

from pathlib import Path

import numpy as np

from sparring._support.tensor_files import Arrays
from sparring.arena import Match, Player
from sparring.games import Game
from sparring.networks import Agent, TorchBackend, as_evaluator, load_agent
from sparring.search import BareEvaluator
from sparring.settings import HistorySettings

QUEUE = 10  # results kept for each past network


class History:
    """A network that leaves a full pool keeps its last score, so the gain does not fall when it goes."""

    def __init__(self, game: Game, settings: HistorySettings, folder: Path, device: str) -> None:
        self._game = game
        self._settings = settings
        self._folder = folder
        self._device = device
        self._iterations = np.zeros(0, np.int64)  # of each network that has joined
        self._scores = np.zeros(0)  # the share of its last games that the latest network won

    def advance(self, agent: Agent, rng: np.random.Generator) -> dict[str, float]:
        """Play the newest of the pool and some others, and join it."""
        if pool := self._pool():
            others = rng.permutation(pool[:-1])[: self._settings.opponents - 1].tolist()
            latest = self._player(agent)
            for member in (pool[-1], *others):
                past = self._player(load_agent(self._path(member)))
                match = Match([latest, past], QUEUE, int(rng.integers(2**63)), opening_moves=0)
                self._scores[member] = match.play_out().wins / QUEUE
        self._iterations = np.append(self._iterations, agent.description.iterations)
        self._scores = np.append(self._scores, 0.0)
        self._folder.mkdir(exist_ok=True)
        agent.save(self._path(-1))
        return {"history_score_gain": float(self._scores.sum())}

    def arrays(self) -> Arrays:
        return {"iterations": self._iterations, "scores": self._scores}

    def restore(self, arrays: Arrays) -> None:
        self._iterations, self._scores = arrays["iterations"], arrays["scores"].copy()

    def after_checkpoint(self) -> None:
        for member in range(len(self._iterations) - self._settings.size):
            self._path(member).unlink(missing_ok=True)

    def _pool(self) -> list[int]:
        members = range(len(self._iterations))[-self._settings.size :]
        return [member for member in members if self._path(member).exists()]

    def _path(self, member: int) -> Path:
        return self._folder / f"{self._iterations[member]:06}.safetensors"

    def _player(self, agent: Agent) -> Player:
        backend = TorchBackend(agent.network(self._game).to(self._device), bf16=False)
        search = BareEvaluator(
            self._game, as_evaluator(backend, agent.learnt(self._game).q_reading, agent.description.heads)
        )
        return Player("agent", self._game, lambda alone: search, temperature=1.0, threads=1)
