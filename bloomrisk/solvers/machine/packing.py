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
from typing import NamedTuple

import numpy as np

from bloomrisk.solvers.machine.repeats import find_repeats

_LONGEST_PIECE, _SHORTEST_PIECE = 160, 12
_NEAR = 6  # operands made within so many instructions are a part of an instruction's shape
_NAME = re.compile(r"%v(\d+)")
_TYPE = re.compile(r"<\d+ x \w+>|\b(?:double|ptr|i\d+)\b")
_FIXED_ADDRESS = re.compile(r"\0 = (getelementptr inbounds [^,]+, ptr %[a-z]+, i64) (\d+)")
_CONTROL = re.compile(r"^(?:br|phi|call void|ret) |%block|:$")
_NONE = -1  # an operand past an instruction's last


class _Form(NamedTuple):
    """An instruction without its operands."""

    text: str  # with {} for each
    type: str  # of the result; empty if there is none
    is_control: bool


class _Piece(NamedTuple):
    start: int
    length: int  # of one turn
    turns: int

    def take_turns(self, rows: np.ndarray) -> np.ndarray:
        """Its part of an array over all instructions, as (turn, place in the turn, ...)."""
        stop = self.start + self.length * self.turns
        return rows[self.start : stop].reshape(self.turns, self.length, *rows.shape[1:])


@lru_cache(maxsize=4096)
def _read_form(instruction: str) -> _Form:
    text = instruction.replace("{", "{{").replace("}", "}}").replace("\0", "{}")
    word, types = text.partition(" ")[0], _TYPE.findall(text)
    count = "".join(re.findall(r"^<(\d+) x", types[-1])) if types else ""
    if word in ("store", "br") or text.startswith(("call void", "%block")) or not types:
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
        self._read(lines)
        self.pieces = list(self._cut())
        self._assign_slots()

    def _read(self, lines: Sequence[str]) -> None:
        """Into arrays over the instructions, since there may be a million.

        An operand is the place of the instruction that makes it. An argument plus a number is no instruction,
        as it is computed anew wherever it is used: such an operand counts from the end of `addresses`.
        """
        parts = _NAME.split("\n".join(lines))
        numbers = np.fromiter(map(int, parts[1::2]), np.int64)
        blanked = "\0".join(parts[::2]).split("\n")
        kinds = {line: kind for kind, line in enumerate(dict.fromkeys(blanked))}
        kind = np.fromiter(map(kinds.__getitem__, blanked), np.int64)
        fixed = [_FIXED_ADDRESS.fullmatch(line) for line in kinds]
        self.addresses = [(match[1], int(match[2])) if match else ("", 0) for match in [*fixed, None]]
        self.forms = [
            _Form("", "", False) if match else _read_form(line.removeprefix("\0 = "))
            for line, match in zip(kinds, fixed, strict=True)
        ]
        counts = np.array([line.count("\0") for line in kinds])[kind]
        is_named = np.array([line.startswith("\0 = ") for line in kinds])[kind]
        is_kept = np.array([match is None for match in fixed])[kind]
        ends = np.cumsum(counts)
        names = np.where(is_named, numbers[np.minimum(ends - counts, len(numbers) - 1)], _NONE)
        maker = np.empty(numbers.max() + 1, np.int64)
        maker[names[is_named]] = np.where(is_kept, np.cumsum(is_kept) - 1, kind - len(self.addresses))[
            is_named
        ]

        self.kind, self.names = kind[is_kept], names[is_kept]
        counts, ends = (counts - is_named)[is_kept, None], ends[is_kept, None]
        places = ends - counts + np.arange(counts.max())
        self.operands = np.where(places < ends, maker[numbers[np.minimum(places, len(numbers) - 1)]], _NONE)
        self.is_control = self._ask_forms(lambda form: form.is_control)
        joined = self.operands[self._ask_forms(lambda form: form.text.startswith("phi"))]
        self.is_control[joined[joined >= 0]] = True  # No load may come before a phi.

    def _ask_forms(self, question: Callable[[_Form], bool]) -> np.ndarray:
        return np.array([question(form) for form in self.forms])[self.kind]

    def _cut(self) -> Iterator[_Piece]:
        """The pieces, in order. What lies between them stays in the function."""
        places, operands = np.arange(len(self.kind)), self.operands
        _, bases = np.unique([base for base, _ in self.addresses], return_inverse=True)
        wiring = np.where(
            operands < 0,
            _NEAR + 1 + bases[np.minimum(operands, -1)],
            np.minimum(places[:, None] - operands, _NEAR),
        )
        shapes = np.column_stack([self.kind, wiring])
        shapes = np.where(
            self.is_control, -1 - places, np.ravel_multi_index(shapes.T, shapes.max(axis=0) + 1)
        )
        tokens = np.unique(shapes, return_inverse=True)[1].astype(np.int32)
        done, is_control = 0, self.is_control.tolist()
        for start, length, turns in [*find_repeats(tokens), (len(tokens), 0, 0)]:
            for stays, run in itertools.groupby(range(done, start), is_control.__getitem__):
                loose = list(run)
                if not stays and len(loose) >= _SHORTEST_PIECE:
                    for part in np.array_split(loose, -(-len(loose) // _LONGEST_PIECE)):
                        yield _Piece(int(part[0]), len(part), 1)
            if turns:
                yield _Piece(start, length, turns)
            done = start + length * turns

    def _walk(self) -> Iterator[int | _Piece]:
        done = 0
        for piece in self.pieces:
            yield from range(done, piece.start)
            yield piece
            done = piece.start + piece.length * piece.turns
        yield from range(done, len(self.kind))

    def _assign_slots(self) -> None:
        """A slot for each result that passes between pieces. It is used again if no branch intervenes."""
        operands, size = self.operands, len(self.kind)
        stays = np.ones(size, bool)
        for piece in self.pieces:
            piece.take_turns(stays)[:] = False
        # Those at hand need no slot: in a piece, one place of the same turn makes them, in every turn.
        self.is_at_hand = (operands >= 0) & stays[np.maximum(operands, 0)]
        for piece in self.pieces:
            offsets = piece.take_turns(operands) - piece.length * np.arange(piece.turns)[:, None, None]
            piece.take_turns(self.is_at_hand)[:] = ((offsets == offsets[0]) & (offsets >= piece.start)).all(0)
        passes = (operands >= 0) & ~self.is_at_hand
        last_use = np.zeros(size, np.int64)
        np.maximum.at(last_use, operands[passes], np.nonzero(passes)[0])
        passed = np.flatnonzero(last_use)
        branches = np.cumsum(self._ask_forms(lambda form: form.text.startswith("br ")))
        brief = passed[branches[last_use[passed]] == branches[passed]]
        ending = sorted(zip(last_use[brief].tolist(), brief.tolist(), strict=True), reverse=True)
        slots: dict[int, int] = {}
        free: list[int] = []
        for made in passed.tolist():
            while ending and ending[-1][0] <= made:
                free.append(slots[ending.pop()[1]])
            slots[made] = free.pop() if free else self.allocate()
        self.unused = self.allocate()
        self.slots = np.full(size, self.unused)
        self.slots[passed] = list(slots.values())

    def write(self) -> list[str]:
        """The function's new body."""
        body = _Body(self.lanes)
        for item in self._walk():
            if isinstance(item, _Piece):
                body.lines.append(self._write_piece(item))
                continue
            operands = [
                body.locate(*self.addresses[made])
                if made < 0
                else f"%v{self.names[made]}"
                if is_at_hand
                else body.load(self.forms[self.kind[made]].type, self.slots[made])
                for made, is_at_hand in zip(self.operands[item].tolist(), self.is_at_hand[item], strict=True)
                if made != _NONE
            ]
            name, form = f"%v{self.names[item]}", self.forms[self.kind[item]]
            body.lines.append(f"{name} = " * (self.names[item] >= 0).item() + form.text.format(*operands))
            if self.slots[item] != self.unused:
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

        def fetch(column: np.ndarray) -> str:
            """An operand from outside, given what it is in each turn."""
            if (key := column.tobytes()) in values:
                return values[key]
            if column[0] < 0:
                numbers = [self.addresses[made][1] for made in column.tolist()]
                values[key] = body.locate(self.addresses[column[0]][0], look_up(*numbers))
            else:
                slot = look_up(*self.slots[column].tolist())
                values[key] = body.load(self.forms[self.kind[column[0]]].type, slot)
            return values[key]

        every, slots = piece.take_turns(self.operands), piece.take_turns(self.slots)
        first_turn = (
            piece.take_turns(rows)[0].tolist() for rows in (self.kind, self.operands, self.is_at_hand)
        )
        is_passed = (slots != self.unused).any(axis=0).tolist()
        for place, (kind, makers, are_at_hand) in enumerate(zip(*first_turn, strict=True)):
            operands = [
                values[made] if are_at_hand[which] else fetch(every[:, place, which])
                for which, made in enumerate(makers)
                if made != _NONE
            ]
            form = self.forms[kind]
            if not form.type:
                body.lines.append(form.text.format(*operands))
                continue
            value = values[piece.start + place] = body.emit(form.text.format(*operands))
            if is_passed[place]:
                body.store(form.type, value, look_up(*slots[:, place].tolist()))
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
