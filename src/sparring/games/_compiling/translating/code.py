"""Writes one LLVM function as text.

A template's instructions are parted by semicolons. `{0}` is an operand, and `$x` a name of its own.
"""

import functools
import re
from collections.abc import Iterator, Sequence
from typing import TypeAlias

FAILED, FINISHED = 1, 2  # what a function returns, beside 0


class Register:
    def __init__(self, name: str, text: str, region: object) -> None:
        self.name, self.text, self.region = name, text, region
        self.slot = ""  # it is copied there if a block needs it that its own does not dominate


Operand: TypeAlias = Register | int | str


class Block:
    """A region is a run of blocks that only failures leave. Those in `seen` dominate this one."""

    def __init__(self, label: str, seen: frozenset[object], region: object = None) -> None:
        self.label, self.region = label, region or self
        self.seen = seen | {self.region}
        self.lines: list[str | Register] = []


class Code:
    """It is called as `name(context, out, words...)`. A generator's one word is the address of its slots."""

    def __init__(self, name: str, word_count: int, is_resumable: bool = False) -> None:
        self.name, self.is_resumable = name, is_resumable
        self.words: list[Operand] = [f"%w{index}" for index in range(word_count)]
        self.slot_count = 0
        self._count = 0
        self._entry: list[str] = ["%frame = inttoptr i64 %w0 to ptr"] if is_resumable else []
        self._blocks: list[Block] = []
        self._exits: set[int] = set()
        self.block = self.new_block()

    def _name(self) -> str:
        self._count += 1
        return f"t{self._count}"

    def new_block(self, seen: frozenset[object] = frozenset(), region: object = None) -> Block:
        self._blocks.append(block := Block(self._name(), seen, region))
        return block

    def slot(self) -> str:
        name = f"%{self._name()}"
        place = f"getelementptr i64, ptr %frame, i64 {self.slot_count}" if self.is_resumable else "alloca i64"
        self._entry.append(f"{name} = {place}")
        self.slot_count += 1
        return name

    def scratch(self, word_count: int) -> str:
        self._entry.append(f"{(name := f'%{self._name()}')} = alloca [{word_count} x i64]")
        return name

    def _text(self, operand: Operand) -> str:
        if not isinstance(operand, Register):
            return str(operand)
        if operand.region in self.block.seen:
            return operand.name
        operand.slot = operand.slot or self.slot()
        return self.emit(f"load i64, ptr {operand.slot}").name

    def emit(self, template: str, *operands: Operand) -> Register:
        """The last instruction gives the result. Only a word may be used outside its region."""
        name = f"%{self._name()}"
        text = _pattern(template, True).format(*map(self._text, operands), name=name)
        self.block.lines.append(register := Register(name, text, self.block.region))
        return register

    def do(self, template: str, *operands: Operand) -> None:
        text = _pattern(template, False).format(*map(self._text, operands), name=f"%{self._name()}")
        self.block.lines.append(text)

    def write(self, pointer: Operand, words: Sequence[Operand], first: int = 0) -> None:
        template = "$p = getelementptr i64, ptr {0}, i64 {1}; store i64 {2}, ptr $p, !tbaa !3"
        for index, word in enumerate(words, first):
            self.do(template, pointer, index, word)

    def read(self, pointer: Operand, count: int, first: int = 0) -> tuple[Operand, ...]:
        template = "$p = getelementptr i64, ptr {0}, i64 {1}; load i64, ptr $p, !tbaa !3"
        return tuple(self.emit(template, pointer, index) for index in range(first, first + count))

    def jump(self, target: Block) -> None:
        self.do(f"br label %{target.label}")

    def switch(self, word: Operand, targets: Sequence[Block]) -> None:
        """To the target of that number, or to the last."""
        cases = " ".join(f"i64 {number}, label %{block.label}" for number, block in enumerate(targets[:-1]))
        self.do("switch i64 {0}, label %{1} [{2}]", word, targets[-1].label, cases)

    def fail(self, place: int | None, condition: Operand = "true") -> None:
        """Return to the caller if an i1 holds. With no place, a function that it called has named one."""
        self._exits.add(place := place or 0)
        after = self.new_block(self.block.seen, self.block.region)
        self.do("br i1 {0}, label %exit{1}, label %{2}, !prof !0", condition, place, after.label)
        self.block = after

    def lines(self) -> Iterator[str]:
        words = "".join(f", i64 {word}" for word in self.words)
        yield f"define internal i64 @{self.name}(ptr noalias %context, ptr noalias %out{words}) nounwind {{"
        yield from self._entry
        yield f"br label %{self._blocks[0].label}"
        for block in self._blocks:
            yield f"{block.label}:"
            for line in block.lines:
                yield line if isinstance(line, str) else line.text
                if isinstance(line, Register) and line.slot:
                    yield f"store i64 {line.name}, ptr {line.slot}"
            last = block.lines[-1] if block.lines and isinstance(block.lines[-1], str) else ""
            if not last.rpartition("\n")[2].startswith(("br ", "switch ", "ret ")):
                yield "unreachable"
        for place in sorted(self._exits):
            naming = f"store i64 {place}, ptr %context\n" if place else ""
            yield f"exit{place}:\n{naming}ret i64 {FAILED}"
        yield f"}}\n@{self.name}.slots = internal constant i64 {self.slot_count}"


@functools.cache
def _pattern(template: str, has_result: bool) -> str:
    *first, last = re.sub(r"\$(\w+)", r"{name}.\1", template).split("; ")
    return "\n".join([*first, f"{{name}} = {last}" if has_result else last])
