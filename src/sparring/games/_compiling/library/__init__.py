"""Python's and NumPy's own functions and classes, written in Python and compiled along with the rules.

An error here needs no message, since Python runs the rule again and raises the real one.
`NotImplementedError` hands over to Python where that has no error.
"""

# These register their stand-ins, and import the other modules that have some.
from sparring.games._compiling.library import functions, objects, rearranging, reductions, sets, texts
