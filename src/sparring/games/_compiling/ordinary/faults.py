"""What keeps a rule from compiling, in our words: the line, the cause and a mend."""

import difflib
import linecache
import re
from typing import NamedTuple

REPORTED = "a fault that has been noted"  # in an error of Numba's that only follows from an earlier one
RENAMED = "__renamed"  # stands between a variable's name in the source and the number that makes it unique
USE_BASICS = "write this step another way, with plain arithmetic and loops"
_LONGEST_QUOTE = 70


class Fault(NamedTuple):
    file: str
    line: int
    cause: str
    mend: str

    def __str__(self) -> str:
        source = linecache.getline(self.file, self.line).strip()
        if len(source) > _LONGEST_QUOTE:
            source = source[:_LONGEST_QUOTE] + "..."
        quoted = f" (`{source}`)" if source else ""
        return f"{self.file}, line {self.line}{quoted}: {self.cause}; {self.mend}"


class NotCompilableError(Exception):
    def __init__(self, faults: list[Fault]) -> None:
        super().__init__(*map(str, faults))
        self.faults = faults


# The first pattern that finds a Numba type's name gives our words for it.
_KINDS = (
    (r"OptionalType|Optional", "a value that may be None"),
    (r"none|NoneType", "None"),
    (r"(Integer)?Literal\[int\]|u?int\d+", "a whole number"),
    (r"float\d+", "a fraction"),
    (r"bool|Literal\[bool\]", "a truth value"),
    (r"unicode_type|Literal\[str\]", "a text"),
    (r"(reflected |constant |Literal)?[lL]ist|unfilled", "a list"),
    (r"(reflected |constant )?set", "a set"),
    (r"constant dict|Dict|Literal\[Dict", "a dict"),
    (r"(Uni)?Tuple", "a tuple"),
    (r"range_state", "a range"),
    (r"class|dtype", "a type"),
    (r"(readonly |nested)?array", "an array"),
    (r"Record", "the state"),
)


def _kind(name: str) -> str:
    if size := re.match(r"UniTuple\(.* x (\d+)\)", name):
        return f"a tuple of {size[1]}"
    return next((words for pattern, words in _KINDS if re.match(pattern, name.strip())), "an object")


def _two_kinds(first: str, second: str) -> str:
    one, other = sorted((_kind(first), _kind(second)), reverse=True)  # Numba gives them in any order
    return f"{one} with items of two kinds" if one == other else f"both {one} and {other}"


def explain(error: Exception) -> tuple[str, str]:
    """The cause and a mend, out of Numba's many-line report."""
    report = re.sub(r"\x1b\[[0-9;]*m", "", str(error))
    if found := re.search(r"Cannot unify (.+) and (.+) for '([^'.]+)", report):
        name = re.split(rf"{RENAMED}|\$", found[3])[0]
        holder = f"the variable {name}" if name else "this value"
        return (
            f"{holder} would be {_two_kinds(found[1], found[2])}",
            "keep each variable to one kind of value",
        )
    if found := re.search(r"Can't unify return type from the following types: ", report):
        kinds = sorted(set(map(_kind, re.findall(r"Return of: IR name '[^']*', type '([^']+)'", report))))
        cause = f"the function returns values of different kinds ({', '.join(kinds)})"
        return cause, "return one kind everywhere, or None"
    if found := re.search(
        r"(?:Unknown attribute|Field) '(\w+)' (?:of type|was not found in record with fields) (.+)", report
    ):
        return _explain_attribute(found[1], found[2])
    if found := re.search(r"name '([^']+)' is not defined", report):
        return f"{found[1].partition(RENAMED)[0]} has no value here", "set it before this line"
    if re.search(r"\((constant (list|set|dict)|readonly array)", report) and "setitem" in report:
        return "it changes a constant", "keep all that changes in the state's fields"
    if found := re.search(r"(a list,? (?:or a tuple|that is an index)[^\n]*)", report):
        return found[1], "write the index out, as in board[cell[0], cell[1]]"
    if re.search(
        r"getiter\) with (argument\(s\) of type\(s\): |parameters )\(Tuple|>>> getitem\(Tuple", report
    ):
        return (
            "it goes through a tuple whose items are of different kinds",
            "unpack it, or give them one kind",
        )
    if "cannot type infer runaway recursion" in report:
        return "what the recursion returns cannot be worked out", "begin it with a case that returns at once"
    if found := re.search(r">>> (\w+)\((.*)\)", report):
        kinds = [_kind(name) for name in re.split(r", (?![^()]*\))", found[2]) if name]
        name = _OPERATIONS.get(found[1], found[1])
        return f"compiled code has no {name} for {' and '.join(kinds) or 'no arguments'}", USE_BASICS
    if "Cannot infer the type of variable" in report or "imprecise type" in report:
        return (
            "what a list or a dict will hold cannot be worked out",
            "give it its first item where it is made",
        )
    return "something in this line cannot be compiled", "split it into simpler steps, to see which"


_OPERATIONS = {
    "getitem": "indexing",
    "static_getitem": "indexing",
    "setitem": "assignment to an item",
    "contains": "`in`",
    "add": "`+`",
    "iadd": "`+=`",
    "sub": "`-`",
    "mul": "`*`",
    "mod": "`%`",
    "eq": "`==`",
    "ne": "`!=`",
    "lt": "`<`",
    "gt": "`>`",
}


def _explain_attribute(name: str, owner: str) -> tuple[str, str]:
    if owner.startswith(("Record", "(")):
        fields = re.findall(r"(\w+)\[type=", owner) or re.findall(r"'(\w+)'", owner)
        nearest = difflib.get_close_matches(name, fields, n=1)
        return (
            f"the state has no field {name}",
            f"did you mean {nearest[0]}?" if nearest else "add it to fields",
        )
    if owner.startswith("constant") and hasattr([], name) | hasattr(set(), name) | hasattr({}, name):
        return (
            f"a constant table has no {name} in compiled code",
            "work on a copy, or keep it in the state's fields",
        )
    return f"compiled code has no {name} for {_kind(owner)}", USE_BASICS
