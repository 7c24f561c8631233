"""A dialect is how one receiver wants its instructions: the version, the parties, and tags of its own."""

import base64
import hashlib
import re
from dataclasses import dataclass
from typing import TypeAlias

from fairfill.fix.codec import DATA_TAGS
from fairfill.fix.template import Template
from fairfill.schemas.errors import quoted

VERSIONS = ("4.2", "4.4")
SHORTEST_ID = 12

TagTemplates: TypeAlias = tuple[tuple[int, Template], ...]

# These frame a message, chain it to the one before, or must add up.
_RESERVED = DATA_TAGS | {8, 9, 10, 34, 35, 49, 56, 70, 71, 72, 6, 53, 54, 78, 80, 153, 366, 17, 31, 32}
_RESERVED |= {12, 13, 15, 52, 136, 137, 138, 139}
# A dialect may leave these out, but cannot set them.
_ONLY_REMOVED = {73, 118, 124, 154, 381}
# A dialect may spell out these groups. Each is listed under the tag that counts it.
GROUPS = {
    453: (448, 447, 452, 802, 523, 803),
    454: (455, 456),
    232: (233, 234),
    539: (524, 525, 538, 804, 545, 805),
    576: (577,),
    85: (165, 787, 781, 782, 783, 784, 801, 785, 786),
}
_ASSIGNMENT = re.compile(r"\s*([1-9][0-9]{0,8})=(.*)", re.DOTALL)


@dataclass(frozen=True)
class Dialect:
    version: str
    sender: Template
    target: Template
    tags: TagTemplates = ()
    account_tags: TagTemplates = ()
    id_length: int | None = None
    exec_id_prefix: str = ""  # The fills were read with this template, which the receiver never saw.

    def alloc_id(self, booking_id: str) -> str:
        """Returns the booking's id, or a hash of at least 60 bits where that id is too long."""
        if self.id_length is None or len(booking_id) <= self.id_length:
            return booking_id
        digest = hashlib.sha256(booking_id.encode(errors="replace")).digest()
        return base64.b32encode(digest).decode().rstrip("=")[: self.id_length]


def read_tags(text: str) -> TagTemplates:
    """Parses a setting such as `22=4|48={isin}`, or raises ValueError."""
    tags: list[tuple[int, Template]] = []
    head = 0
    for assignment in filter(str.strip, text.split("|")):
        if not (found := _ASSIGNMENT.fullmatch(assignment)):
            raise ValueError(f"{quoted(assignment)} is not TAG=VALUE; put | between two, as in '22=4|81=0'")
        tag, value = int(found[1]), found[2].strip()
        if tag in _RESERVED or (tag in _ONLY_REMOVED and value):
            raise ValueError(f"tag {tag} is worked out by fairfill, and cannot be set")
        if re.search(r"[,;] *[0-9]+=", value):
            raise ValueError(f"{quoted(assignment)} looks like two tags; put | between them")
        if tag not in GROUPS.get(head, ()):
            if count := next((count for count, members in GROUPS.items() if tag in members), None):
                raise ValueError(f"tag {tag} belongs to a group; give it after its count, tag {count}")
            if tag in dict(tags):
                raise ValueError(f"tag {tag} is given twice")
            head = tag
        tags.append((tag, Template(value)))
    return tuple(tags)


def comp_id(text: str) -> Template:
    if not text.strip():
        raise ValueError("it is empty")
    return Template(text.strip())
