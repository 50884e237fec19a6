"""The learner's other ranks as processes of this machine. Run as a module, it is one of them."""

import contextlib
import pickle
import subprocess
import sys
from collections.abc import Callable

from sparring._support.addresses import LOOPBACK
from sparring._support.errors import WorkerError
from sparring._support.machine import keep_freed_memory
from sparring.training._cluster.ranks import Meeting, Rank
from sparring.training._cluster.shipping import pack_lineup, unpack_lineup
from sparring.training._setup.lineup import Lineup


class LocalRanks:
    """Not by `multiprocessing`, which would run the user's script again."""

    def __init__(self, lineup: Lineup, threads: int) -> None:
        self._lineup, self._threads = lineup, threads
        self._processes: list[subprocess.Popen] = []

    def start(self, count: int) -> tuple[str, Callable[[Meeting], None]]:
        packed, device = pack_lineup(self._lineup), self._lineup.settings.device
        command, pipe = [sys.executable, "-P", "-m", __name__], subprocess.PIPE
        for rank in range(1, count + 1):
            # In a session of its own, Ctrl-C does not reach it before the run is saved.
            self._processes.append(subprocess.Popen(command, stdin=pipe, stdout=pipe, start_new_session=True))
            own = f"cuda:{int(device.partition(':')[2] or 0) + rank}" if device.startswith("cuda") else device
            self._send(rank, (sys.path, packed, own, self._threads))
        if not all(process.stdout and process.stdout.read(1) for process in self._processes):
            raise WorkerError("a rank of the learner cannot start")

        def send(meeting: Meeting) -> None:
            for rank in range(1, count + 1):
                self._send(rank, (meeting, rank))

        return LOOPBACK, send

    def close(self) -> None:
        for process in self._processes:
            with contextlib.suppress(BrokenPipeError), process:
                process.kill()

    def _send(self, rank: int, message: object) -> None:
        pipe = self._processes[rank - 1].stdin
        assert pipe
        pickle.dump(message, pipe)
        pipe.flush()


if __name__ == "__main__":
    keep_freed_memory()
    to_leader, sys.stdout = sys.stdout, sys.stderr  # a user's game may print
    sys.path, packed_lineup, rank_device, rank_threads = pickle.load(sys.stdin.buffer)
    member = Rank(unpack_lineup(packed_lineup), rank_device, rank_threads)
    print(file=to_leader, flush=True)
    place, number = pickle.load(sys.stdin.buffer)
    member.serve(place, number, LOOPBACK)
