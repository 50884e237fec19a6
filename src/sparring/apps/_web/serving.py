"""Starting the server."""

import os
import socket
import sys
import webbrowser

import uvicorn

from sparring._support.addresses import is_loopback
from sparring._support.errors import InputError, quote
from sparring.apps._web.catalogue import Catalogue
from sparring.apps._web.routes import build_app
from sparring.arena import end_all_engines


def serve_page(players: list[str], games: list[str], host: str, port: int, browser: bool) -> None:
    catalogue = Catalogue(players, games)
    try:
        listener = socket.create_server(
            (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET
        )
    except (OSError, UnicodeError) as error:
        number = getattr(error, "errno", None) or 0
        is_unknown = number <= 0 or isinstance(error, socket.gaierror)
        cause = "unknown host" if is_unknown else str(error).partition("] ")[2].partition(" (while")[0]
        raise InputError(
            f"cannot listen on {quote(host)}, port {port}: {cause}; see --port and --host"
        ) from None
    # Else an answer's body waits some 40 ms for its header to be acknowledged.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    shown = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    address = f"http://{f'[{shown}]' if ':' in shown else shown}:{listener.getsockname()[1]}/"
    if not is_loopback(host):
        print("Anyone who can reach this address can use the page: it has no password.", file=sys.stderr)
    print(f"Open {address} in a browser. Ctrl-C stops the server.", flush=True)
    has_desktop = sys.platform != "linux" or os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")
    if browser and has_desktop and sys.stdout.isatty():
        webbrowser.open(address)
    config = uvicorn.Config(
        build_app(catalogue, host),
        log_level="warning",
        ws="none",
        lifespan="off",
        timeout_graceful_shutdown=1,
    )
    try:
        uvicorn.Server(config).run([listener])
    except KeyboardInterrupt:
        end_all_engines()
        os._exit(0)  # a search may be busy, and its thread cannot be joined
