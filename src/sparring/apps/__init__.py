"""The command line. Its commands and flags are public; its modules are not."""

from sparring.apps._cli import main

__all__: list[str] = []
