"""The changelog's keys, the stamp that starts each value, and the pieces that a long value is cut into.

docs/reference/stored-formats.md sets out the formats.
"""

import json
import zlib
from collections.abc import Iterable, Iterator, Mapping
from functools import lru_cache
from typing import NamedTuple, TypeAlias

from fairfill.engine.key import BlockKey
from fairfill.schemas.errors import RECOVER
from fairfill.schemas.events import CACHED_BLOCKS, FillEvent
from fairfill.schemas.parts import PART_BYTES

FORMAT_VERSION = 3


Entry: TypeAlias = tuple[bytes, bytes | None]
"""A key and a value. A value of None deletes the key."""

# A key is the block's name, a tab, one of these kinds, a tab, and what tells it from others of its kind.
FILL = b"fill"
ORDER = b"order"
VERSION = b"version"
INSTRUCTION = b"instruction"
BOOKING = b"booking"
HEAD = b"head"
# A partition's summary is of no block, and is the last record of every transaction.
PARTITION_KEY = b"\tpartition\t"

block_name = lru_cache(maxsize=CACHED_BLOCKS)(BlockKey.canonical)


class ChangelogError(Exception):
    """The stored state cannot be used. The message names the fix."""


class Subject(NamedTuple):
    """Something of a block's that is stored in pieces, because it may outgrow a record."""

    kind: bytes
    name: str


BOOKING_SUBJECT = Subject(BOOKING, "")


def stamps_for(partitions: int) -> dict[int, bytes]:
    """Gives what starts a value of each format, so that any one record tells a program if it may go on."""
    return {version: b"%d %d " % (version, partitions) for version in range(1, FORMAT_VERSION + 1)}


def unstamped(value: bytes) -> bytes:
    return value.split(b" ", 2)[2]


def check_stamp(value: bytes, partitions: int) -> None:
    try:
        version, stored = map(int, value.split(b" ", 2)[:2])
    except ValueError:
        version = stored = 0
    if version < 1:
        raise ChangelogError(
            "the changelog has a record that fairfill did not write; point --changelog-topic at an unused one"
        )
    if version > FORMAT_VERSION:
        raise ChangelogError(
            f"the changelog has format {version} and this program knows {FORMAT_VERSION}; upgrade fairfill"
        )
    if stored != partitions:
        raise ChangelogError(
            f"the state was stored over {stored} partitions and the topics now have {partitions}, so "
            f"blocks would be booked twice; {RECOVER}"
        )


@lru_cache(maxsize=CACHED_BLOCKS)
def block_key(name: bytes) -> BlockKey:
    return BlockKey(*json.loads(name))


def fill_key(fill: FillEvent) -> bytes:
    return b"%b\tfill\t%b" % (block_name(fill.key), fill.exec_id.encode())


def head_key(key: BlockKey) -> bytes:
    return b"%b\thead\t" % block_name(key)


def piece_name(subject: Subject, number: int) -> bytes:
    """Gives what follows the block's name in the key of one piece."""
    return b"%b\t%d %b" % (subject.kind, number, subject.name.encode())


def piece_key(key: BlockKey, subject: Subject, number: int) -> bytes:
    return b"%b\t%b" % (block_name(key), piece_name(subject, number))


def ends_transaction(key: bytes | None) -> bool:
    return key == PARTITION_KEY


def changed_blocks(keys: Iterable[bytes | None]) -> set[BlockKey]:
    """Names the blocks that a transaction changed. It writes or deletes the head of each."""
    ending = b"\t%b\t" % HEAD
    return {block_key(key.partition(b"\t")[0]) for key in keys if key and key.endswith(ending)}


def pieces(payload: bytes) -> Iterator[bytes]:
    """Each piece starts with the size and checksum of the whole, which tell it from an older payload's."""
    checksum = zlib.crc32(payload)
    for start in range(0, len(payload), PART_BYTES):
        yield b"%d %d %b" % (len(payload), checksum, payload[start : start + PART_BYTES])


def joined(pieces: Mapping[int, bytes]) -> bytes | None:
    """Gives the payload, if all of its pieces are here. Compaction can leave odd pieces of an older one."""
    if 1 not in pieces:
        return None
    size, checksum, _ = pieces[1].split(b" ", 2)
    label = b"%b %b " % (size, checksum)
    parts: list[bytes] = []
    # The pieces are counted by their own lengths, so that those cut to another size still open.
    missing = int(size)
    while missing > 0:
        piece = pieces.get(len(parts) + 1, b"")
        if not piece.startswith(label):
            return None
        parts.append(piece[len(label) :])
        missing -= len(parts[-1])
    payload = b"".join(parts)
    if zlib.crc32(payload) != int(checksum):
        raise ValueError("its checksum does not match")
    return payload
