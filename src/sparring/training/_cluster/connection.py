"""Starting or joining a Ray cluster, with all that Ray would send elsewhere turned off."""

import contextlib
import functools
import importlib.util
import itertools
import logging
import os
import re
import secrets
import signal
import socket
import tempfile
import threading
from collections.abc import Iterator
from typing import Any
from unittest import mock

from sparring._support.addresses import LOOPBACK
from sparring._support.errors import InputError, quote
from sparring._support.machine import core_count, memory_bytes

_QUIET = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_ACCEL_ENV_VAR_OVERRIDE_ON_ZERO": "0",
    # Ray's own processes are told their address. With this they do not look for it again.
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
}


class Connection(contextlib.ExitStack):
    """`address` is HOST:PORT of a cluster's head, or "local" for a private cluster that ends with this."""

    def __init__(self, address: str) -> None:
        super().__init__()
        self._address, self.is_private = address.strip(), address.strip().lower() == "local"
        self._is_open = False
        if importlib.util.find_spec("ray") is None:
            raise InputError("Ray is not installed; install Sparring with its extra: pip install '.[ray]'")

    def cpu_count(self) -> int:
        if self.is_private:
            return core_count()
        self.open(0)
        import ray

        return max(1, int(ray.cluster_resources().get("CPU", 0)))

    def open(self, workers: int) -> None:
        if self._is_open:
            return
        own_address = LOOPBACK if self.is_private else _address_towards(self._address)
        ray = self.enter_context(_quiet_ray(own_address, _private_token() if self.is_private else {}))
        if ray.is_initialized():
            if self.is_private:
                raise InputError("this process is already connected to Ray; name that cluster's address")
        else:
            arguments = self._private_cluster(workers) if self.is_private else {"address": self._address}
            self.callback(ray.shutdown)
            try:
                with _keeping_sigterm():
                    ray.init(**arguments, logging_level=logging.ERROR, log_to_driver=False)
            except (OSError, RuntimeError, ValueError, ray.exceptions.RayError) as error:
                cause = " ".join(str(error).split())[:300]
                raise InputError(f"cannot use Ray at {quote(self._address)}: {cause}") from None
        self._is_open = True

    def _private_cluster(self, workers: int) -> dict[str, Any]:
        # Ray's sockets lie in this folder, and a socket's path holds only about 100 bytes.
        parent = "/tmp" if os.name == "posix" and len(tempfile.gettempdir()) > 20 else None
        folder = tempfile.TemporaryDirectory(prefix="ray-", dir=parent, ignore_cleanup_errors=True)
        return {
            "address": "local",
            "num_cpus": min(workers, 2 * core_count()),  # a run that has moved here may have far more
            "include_dashboard": False,
            "object_store_memory": int(min(2e9, 0.1 * memory_bytes())),  # the most that macOS allows
            "_temp_dir": self.enter_context(folder),
        }


def run_node(arguments: list[str]) -> None:
    """`ray start` in the foreground. Without --node-ip-address a head listens on loopback alone."""
    Connection("local")
    words = [word for argument in arguments for word in argument.split("=", 1)]
    values = dict(itertools.pairwise(words))
    towards_head = _address_towards(values["--address"]) if "--address" in values else LOOPBACK
    with _quiet_ray(values.get("--node-ip-address", towards_head), {}):
        import click
        from ray.scripts.scripts import start

        head = ["--include-dashboard=false"] if "--head" in arguments else []
        try:
            start.main([*arguments, *head, "--disable-usage-stats", "--block"], standalone_mode=False)
        except click.ClickException as error:
            raise InputError(error.format_message()) from None


@contextlib.contextmanager
def _quiet_ray(own_address: str, more: dict[str, str]) -> Iterator[Any]:
    with mock.patch.dict(os.environ, _QUIET | more):
        import ray
        from ray._private import node, ray_constants, services

        with (
            # Even with the dashboard and usage statistics off, this server asks three clouds' metadata
            # services where it runs. Ray has no switch for it, and nothing that we use needs it.
            mock.patch.object(node.Node, "start_api_server"),
            # Ray would learn its address from a socket towards a public name server.
            mock.patch.object(services, "node_ip_address_from_perspective", return_value=own_address),
            mock.patch.object(ray_constants, "ENABLE_RAY_CLUSTER", True),  # or no node could join
        ):
            yield ray


@functools.cache
def _private_token() -> dict[str, str]:
    """It keeps this machine's other users out. Ray reads one token in a process's life."""
    is_chosen = "RAY_AUTH_MODE" in os.environ
    return {} if is_chosen else {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": secrets.token_hex(32)}


@contextlib.contextmanager
def _keeping_sigterm() -> Iterator[None]:
    before = signal.getsignal(signal.SIGTERM)
    try:
        yield
    finally:
        if threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, before)


def _address_towards(head: str) -> str:
    """This machine's, as the head sees it. If nothing answers, Ray itself would try for minutes."""
    match = re.fullmatch(r"\[?([\w.:-]+?)\]?:(\d{1,5})", head)
    if not match or int(match[2]) > 65535:
        raise InputError(f"a Ray cluster's address is the HOST:PORT of its head, not {quote(head)}")
    try:
        with socket.create_connection((match[1], int(match[2])), timeout=10) as probe:
            return probe.getsockname()[0]
    except (OSError, UnicodeError):
        raise InputError(f"nothing answers at {quote(head)}; is the Ray cluster running?") from None
