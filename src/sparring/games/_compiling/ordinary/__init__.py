"""Compiles a user's rules, which are ordinary Python, by rewriting them into the part that Numba knows.

`translator.py` leads each function through the steps: `scopes`, `constants`, `idioms`, `sequences`, `lifting`
and `values`. `building.py` then makes machine code of the result.
"""
