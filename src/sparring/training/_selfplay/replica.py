"""The copy of the network that plays, and the choice of its back end."""

import threading

from torch import nn

from sparring.methods import METHODS
from sparring.networks import load_weights, make_backend, pick_backend
from sparring.training._run_setup import RunSetup
from sparring.training._selfplay.actor import Weights


def with_backend(setup: RunSetup) -> RunSetup:
    """The setup with the fastest back end here. A budget that must repeat exactly is not timed for it."""
    settings = setup.settings
    timed = not (settings.iterations or settings.evaluations or settings.updates)
    return setup.with_settings(backend=_pick_backend(setup, setup.networks(setup.play_device)[0], timed))


def _pick_backend(setup: RunSetup, network: nn.Module, timed: bool) -> str:
    batch = setup.own_settings[0].selfplay.lanes // setup.workers
    if METHODS[setup.settings.method].search_kind:
        batch //= 2  # cached and decided positions leave a search's batch about half full
    batch = min(256, max(1, batch))
    return pick_backend(network, setup.games[0], batch, timed=timed, int8=setup.settings.int8)[0]


class Replica:
    """A copy of the network, ready to play each of the games."""

    def __init__(self, setup: RunSetup, device: str) -> None:
        networks = setup.networks(device)
        name: str = setup.settings.backend
        if name == "auto":
            name = _pick_backend(setup, networks[0], timed=False)
        self.backends = [
            make_backend(name, network, game) for network, game in zip(networks, setup.games, strict=True)
        ]
        self._network = networks[0]
        self._version = -1
        self._lock = threading.Lock()

    def load(self, weights: Weights) -> None:
        with self._lock:
            if weights.version > self._version:
                load_weights(self._network, weights.arrays, "the learner")
                for backend in self.backends:
                    backend.refresh()
                self._version = weights.version
