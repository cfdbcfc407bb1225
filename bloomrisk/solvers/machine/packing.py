"""A long LLVM function, rewritten as calls of short ones.

LLVM's time grows much faster than a function's length. So wherever the instructions repeat, as they do from
state to state or layer to layer, one turn becomes the body of a loop whose operands come from a table. The
rest is cut into pieces. A value that passes between pieces goes through a slot of `%work`. The instructions
and their order stay the same, and so does every bit of the result.
"""

import itertools
import re
from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from bloomrisk.solvers.machine.repeats import find_repeats

_LONGEST_PIECE, _SHORTEST_PIECE = 160, 12
_NEAR = 6  # operands made within so many instructions are a part of an instruction's shape
_NAME = re.compile(r"(%v\d+)")
_TYPE = re.compile(r"<\d+ x \w+>|\b(?:double|ptr|i\d+)\b")
_FIXED_ADDRESS = re.compile(r"(getelementptr inbounds [^,]+, ptr %[a-z]+, i64) (\d+)")
_CONTROL = re.compile(r"^(?:br|phi|call void|ret) |%block|:$")


class _Form(NamedTuple):
    """An instruction without its operands."""

    text: str  # with {} for each
    type: str  # of the result; empty if there is none
    is_control: bool


class _Address(NamedTuple):
    """An argument plus a number. It is computed anew wherever it is used."""

    text: str
    number: int


class _Piece(NamedTuple):
    start: int
    length: int  # of one turn
    turns: int

    def list_turns(self, place: int) -> range:
        return range(place, self.start + self.length * self.turns, self.length)


@lru_cache(maxsize=4096)
def _read_form(*parts: str) -> _Form:
    text = "{}".join(part.replace("{", "{{").replace("}", "}}") for part in parts)
    word, types = text.partition(" ")[0], _TYPE.findall(text)
    count = "".join(re.findall(r"^<(\d+) x", types[-1])) if types else ""
    if word in ("store", "br") or text.startswith("call void") or not types:
        result = ""
    elif word in ("icmp", "fcmp"):
        result = re.sub(r"\w+(?=>?$)", "i1", types[0])
    elif word == "getelementptr":
        result = f"<{count} x ptr>" if count else "ptr"
    elif word == "extractelement":
        result = types[0].split()[-1][:-1]
    elif word == "shufflevector":
        result = re.sub(r"\d+", re.findall(r"<(\d+) x i32>", text)[-1], types[0], count=1)
    elif word == "select":
        result = _TYPE.findall(text.partition(", ")[2])[0]
    else:
        result = types[-1] if " to " in text else types[0]
    return _Form(text, result, bool(_CONTROL.search(text)))


class Packer:
    """`lines` are the body of a function with these `parameters`. `define` adds a function to the module,
    given its parameters and its lines, and `embed` a table of numbers; both give its name."""

    def __init__(
        self,
        lines: Sequence[str],
        parameters: str,
        lanes: int,
        allocate: Callable[[], int],
        define: Callable[[str, list[str]], str],
        embed: Callable[[np.ndarray], str],
    ) -> None:
        self.parameters, self.lanes = parameters.replace(" noalias", ""), lanes
        self.allocate, self.define, self.embed = allocate, define, embed
        self.forms: list[_Form] = []
        self.names: list[str] = []
        self.operands: list[list[int | _Address]] = []  # an instruction stands for its result
        self._read(lines)
        self.pieces = list(self._cut())
        self.slots = self._assign_slots()

    def _read(self, lines: Sequence[str]) -> None:
        known: dict[str, int | _Address] = {}
        for line in "\n".join(lines).split("\n"):
            name, _, instruction = line.partition(" = ") if line[0] == "%" else ("", "", line)
            if address := _FIXED_ADDRESS.fullmatch(instruction):
                known[name] = _Address(address[1], int(address[2]))
                continue
            parts = _NAME.split(instruction)
            form = _read_form(*parts[::2])
            known[name] = len(self.forms)
            self.forms.append(form._replace(is_control=True) if name.startswith("%block") else form)
            self.names.append(name)
            self.operands.append(operands := [known[operand] for operand in parts[1::2]])
            for made in operands if instruction.startswith("phi") else ():  # no load may come before it
                if isinstance(made, int):
                    self.forms[made] = self.forms[made]._replace(is_control=True)

    def _cut(self) -> Iterator[_Piece]:
        """The pieces, in order. What lies between them stays in the function."""
        shapes: dict[Hashable, int] = {}
        tokens = []
        for place, (form, operands) in enumerate(zip(self.forms, self.operands, strict=True)):
            wiring = [min(place - item, _NEAR) if isinstance(item, int) else item.text for item in operands]
            tokens.append(shapes.setdefault(place if form.is_control else (form.text, *wiring), len(shapes)))
        done = 0
        for start, length, turns in [*find_repeats(np.array(tokens, np.int32)), (len(tokens), 0, 0)]:
            for stays, run in itertools.groupby(range(done, start), lambda at: self.forms[at].is_control):
                places = list(run)
                if not stays and len(places) >= _SHORTEST_PIECE:
                    for part in np.array_split(places, -(-len(places) // _LONGEST_PIECE)):
                        yield _Piece(int(part[0]), len(part), 1)
            if turns:
                yield _Piece(start, length, turns)
            done = start + length * turns

    def _list_operands(self, piece: _Piece, place: int) -> Iterator[tuple[tuple[Any, ...], bool]]:
        """For each operand: what it is in each turn, and whether one place of that same turn makes it."""
        turns = piece.list_turns(place)
        for column in zip(*self.operands[place : turns.stop : turns.step], strict=True):
            first = column[0]
            is_inside = isinstance(first, int) and first >= piece.start
            yield column, is_inside and column == tuple(piece.list_turns(first))

    def _walk(self) -> Iterator[int | _Piece]:
        done = 0
        for piece in self.pieces:
            yield from range(done, piece.start)
            yield piece
            done = piece.start + piece.length * piece.turns
        yield from range(done, len(self.forms))

    def _assign_slots(self) -> dict[int, int]:
        """A slot for each result that passes between pieces. It is used again if no branch intervenes."""
        self.stays = {item for item in self._walk() if isinstance(item, int)}
        last_use: dict[int, int] = {}
        for item in self._walk():
            if isinstance(item, int):
                uses = [(made, item) for made in self.operands[item] if made not in self.stays]
            else:
                uses = [
                    pair
                    for place in range(item.start, item.start + item.length)
                    for column, is_own in self._list_operands(item, place)
                    if not is_own and isinstance(column[0], int)
                    for pair in zip(column, item.list_turns(place), strict=True)
                ]
            for made, used in uses:
                if isinstance(made, int) and used > last_use.get(made, 0):
                    last_use[made] = used
        branches = list(itertools.accumulate(form.text.startswith("br ") for form in self.forms))
        ending = sorted(
            ((used, made) for made, used in last_use.items() if branches[used] == branches[made]),
            reverse=True,
        )
        slots: dict[int, int] = {}
        free: list[int] = []
        for made in sorted(last_use):
            while ending and ending[-1][0] <= made:
                free.append(slots[ending.pop()[1]])
            slots[made] = free.pop() if free else self.allocate()
        self.unused = self.allocate()
        return slots

    def write(self) -> list[str]:
        """The function's new body."""
        body = _Body(self.lanes)
        for item in self._walk():
            if isinstance(item, _Piece):
                body.lines.append(self._write_piece(item))
                continue
            operands = [
                body.locate(made.text, made.number)
                if isinstance(made, _Address)
                else self.names[made]
                if made in self.stays
                else body.load(self.forms[made].type, self.slots[made])
                for made in self.operands[item]
            ]
            name, form = self.names[item], self.forms[item]
            body.lines.append((name and f"{name} = ") + form.text.format(*operands))
            if item in self.slots:
                body.store(form.type, name, self.slots[item])
        return body.lines

    def _write_piece(self, piece: _Piece) -> str:
        """Define the piece's function, and give the call of it."""
        body, columns = _Body(self.lanes), dict[tuple[int, ...], str]()
        values: dict[Hashable, str] = {}

        def look_up(*numbers: int) -> int | str:
            if len(set(numbers)) == 1:
                return numbers[0]
            if numbers not in columns:
                cell = body.emit(f"getelementptr inbounds i32, ptr %row, i64 {len(columns)}")
                columns[numbers] = body.emit(f"zext i32 {body.emit(f'load i32, ptr {cell}')} to i64")
            return columns[numbers]

        for place in range(piece.start, piece.start + piece.length):
            operands = []
            for column, is_own in self._list_operands(piece, place):
                first, key = column[0], column[0] if is_own else column
                if key not in values and isinstance(first, _Address):
                    values[key] = body.locate(first.text, look_up(*(item.number for item in column)))
                elif key not in values:
                    slot = look_up(*(self.slots[made] for made in column))
                    values[key] = body.load(self.forms[first].type, slot)
                operands.append(values[key])
            form = self.forms[place]
            if not form.type:
                body.lines.append(form.text.format(*operands))
                continue
            values[place] = body.emit(form.text.format(*operands))
            if any(turn in self.slots for turn in piece.list_turns(place)):
                slots = (self.slots.get(turn, self.unused) for turn in piece.list_turns(place))
                body.store(form.type, values[place], look_up(*slots))
        if piece.turns == 1:
            return f"call void {self.define(self.parameters, body.lines)}({self.parameters})"
        loop = [
            "first:\nbr label %turn\nturn:",
            "%row = phi ptr [%table, %first], [%next, %turn]",
            "%left = phi i64 [%turns, %first], [%fewer, %turn]",
            *body.lines,
            f"%next = getelementptr i32, ptr %row, i64 {len(columns)}",
            "%fewer = sub i64 %left, 1\n%again = icmp ne i64 %fewer, 0",
            "br i1 %again, label %turn, label %last\nlast:",
        ]
        table = self.embed(np.array(list(columns), np.int32).T.ravel())
        function = self.define(f"{self.parameters}, ptr %table, i64 %turns", loop)
        return f"call void {function}({self.parameters}, ptr {table}, i64 {piece.turns})"


class _Body:
    def __init__(self, lanes: int) -> None:
        self.lines: list[str] = []
        self._slot = f"getelementptr inbounds [{lanes} x i64], ptr %work, i64"
        self._mask, self._wide = f"<{lanes} x i1>", f"<{lanes} x i64>"
        self._aligned = f"align {min(64, 8 * lanes)}"

    def emit(self, instruction: str) -> str:
        name = f"%p{len(self.lines)}"
        self.lines.append(f"{name} = {instruction}")
        return name

    def locate(self, base: str, number: int | str) -> str:
        return self.emit(f"{base} {number}")

    def load(self, type: str, slot: int | str) -> str:
        if type == self._mask:
            return self.emit(f"icmp slt {self._wide} {self.load(self._wide, slot)}, zeroinitializer")
        return self.emit(f"load {type}, ptr {self.locate(self._slot, slot)}, {self._aligned}")

    def store(self, type: str, value: str, slot: int | str) -> None:
        if type == self._mask:
            type, value = self._wide, self.emit(f"sext {type} {value} to {self._wide}")
        address = self.locate(self._slot, slot)
        self.lines.append(f"store {type} {value}, ptr {address}, {self._aligned}")
