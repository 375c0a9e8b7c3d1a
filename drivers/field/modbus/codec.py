"""Numbers in registers, in any word and byte order, and the blocks they are read in."""

import struct
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import groupby
from typing import cast

from ..numbers import FORMATS, WORDS
from ..spec import Area, DataType, Order, Register, Tag

BIT_AREAS = ("coil", "discrete")
_BITS_PER_REGISTER = 16


def register_of(tag: Tag) -> Register:
    return cast("Register", tag.address)


def _layout(type_: DataType, at: Register) -> tuple[str, struct.Struct]:
    """How to lay registers out as bytes, and how to read the number from those bytes."""
    return _layouts(type_, at.word_order, at.byte_order)


@cache
def _layouts(type_: DataType, word_order: Order, byte_order: Order) -> tuple[str, struct.Struct]:
    words = ">" if word_order == byte_order else "<"
    return words, struct.Struct((">" if word_order == "big" else "<") + FORMATS[type_])


def encode(raw: float, type_: DataType, at: Register) -> list[int]:
    words, number = _layout(type_, at)
    return list(struct.unpack(f"{words}{WORDS[type_]}H", number.pack(raw)))


def decode(registers: Sequence[int], type_: DataType, at: Register) -> float:
    if type_ == "bool":
        return float(bool(registers[0] & bit_mask(at)))
    words, number = _layout(type_, at)
    return float(number.unpack(struct.pack(f"{words}{len(registers)}H", *registers))[0])


def bit_mask(at: Register) -> int:
    """The bits of its register that make a bool true."""
    if at.bit is None:
        return 0xFFFF
    return 1 << (at.bit if at.byte_order == "big" else at.bit ^ 8)


def span(tag: Tag) -> range:
    start = register_of(tag).offset
    return range(start, start + WORDS[tag.type])


@dataclass
class Block:
    """Neighbouring tags that one request reads."""

    area: Area
    tags: list[Tag]  # by address
    refused: bool = False

    def __post_init__(self) -> None:
        self.start = span(self.tags[0]).start
        self.count = max(span(tag).stop for tag in self.tags) - self.start
        self._fields = [
            (
                at.offset - self.start,
                bit_mask(at) if tag.type == "bool" else 0,
                *_layout(tag.type, at),
            )
            for tag, at in zip(self.tags, map(register_of, self.tags), strict=True)
        ]

    def decode(self, items: Sequence[int]) -> list[float]:
        """The raw value of each tag, from the block's registers or bits."""
        if self.area in BIT_AREAS:
            return [float(items[field[0]]) for field in self._fields]
        data = {words: struct.pack(f"{words}{self.count}H", *items) for words in "<>"}
        return [
            float(bool(items[i] & mask) if mask else number.unpack_from(data[words], 2 * i)[0])
            for i, mask, words, number in self._fields
        ]

    def split(self) -> list["Block"]:
        """In two at its widest gap, where a hole in the map most likely is; [] if it cannot be."""
        spans = [span(tag) for tag in self.tags]
        cuts = [i for i in range(1, len(spans)) if spans[i] != spans[i - 1]]
        if not cuts:
            return []
        at = max(cuts, key=lambda i: (spans[i].start - spans[i - 1].stop, -abs(2 * i - len(spans))))
        return [Block(self.area, self.tags[:at]), Block(self.area, self.tags[at:])]


def plan_blocks(tags: Iterable[Tag], max_registers: int, max_gap: int) -> list[Block]:
    """Few reads, none of which cuts a number in two."""
    ordered = sorted(tags, key=lambda t: (register_of(t).area, span(t).start, span(t).stop))
    blocks = []
    for area, members in groupby(ordered, key=lambda tag: register_of(tag).area):
        per_register = _BITS_PER_REGISTER if area in BIT_AREAS else 1
        run: list[Tag] = []
        stop = 0
        for tag in members:
            here = span(tag)
            if run and (
                here.start - stop > max_gap * per_register
                or here.stop - span(run[0]).start > max_registers * per_register
            ):
                blocks.append(Block(area, run))
                run, stop = [], 0
            run.append(tag)
            stop = max(stop, here.stop)
        blocks.append(Block(area, run))
    return blocks
