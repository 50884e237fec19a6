"""Runs a game's rules for the kernels, and holds what is compiled against Python."""
