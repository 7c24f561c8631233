"""A user's bytes become text here and nowhere else, as a stream of pieces whose lines end in a newline."""

import codecs
import io
import os
import re
import stat
import sys
from collections.abc import Iterable, Iterator
from contextlib import nullcontext, suppress
from itertools import chain
from pathlib import Path
from typing import IO, cast

from fairfill.files.messages import Failure, file_name, warn
from fairfill.schemas.errors import quoted

# An order of 10,000 accounts with the longest ids takes a quarter of this.
MAX_LINE_CHARACTERS = 1 << 24
_PIECE_BYTES = 1 << 16

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_ZIP = b"PK\x03\x04"
_NOT_TEXT = (
    (_ZIP, "a workbook or a zip archive; a workbook is given as --orders or --fills"),
    (b"\xd0\xcf\x11\xe0", "an old or a locked workbook; save the sheet as CSV, or as .xlsx with no password"),
    (b"\x1f\x8b", "compressed; pipe it through zcat, and give - as the file"),
    (b"Obj\x01", "an Avro container, not text"),
    (b"%PDF", "a PDF, not text"),
)
_UNDECODED = re.compile("[\udc80-\udcff]+")
_UNDECODED_BYTES = "".join(map(chr, range(0xDC80, 0xDD00)))
# Western words have few accented letters in a row; Cyrillic, Greek and Asian code pages have little else.
_LONGEST_WESTERN_RUN = 3
_WESTERN = re.compile("[À-ÖØ-öø-ÿŠšŽžŒœ\xa0€£¥°µ§ªº«»®©™‘’“”–—…]+")
_WORD_ENDS = re.compile('[",;\t\n]')


def check_encoding(name: str) -> None:
    try:
        b"    ".decode(name, "ignore")
    except (LookupError, ValueError):
        raise ValueError(f"{quoted(name)} is not an encoding like cp1252 or shift-jis") from None


class TextFile:
    """A user's file, or standard input, is read once from start to end.

    Bytes that cannot be decoded stay as lone surrogates, for the reader of their field to refuse.
    """

    def __init__(self, path: str, encoding: str | None = None) -> None:
        self.name = file_name(path)
        self.bytes_read = 0
        self._path = path
        self._encoding = encoding
        self._line = 1
        self._warned = False
        self._chunks = self._read()
        # These chunks have been looked at already, and are still to be given out.
        self._head: list[bytes] = []

    def size(self) -> int | None:
        """Returns the file's size in bytes, or None for a pipe."""
        with suppress(OSError, ValueError):
            status = os.fstat(sys.stdin.fileno()) if self._path == "-" else Path(self._path).stat()
            if stat.S_ISREG(status.st_mode):
                return status.st_size
        return None

    def is_zip(self) -> bool:
        """Tells whether the file is a zip archive, as a workbook is. Asking uses up nothing of a pipe."""
        self._head = self._head or [next(self._chunks)]
        return self._head[0].startswith(_ZIP)

    def glimpse(self) -> str:
        """Returns the start of the file, roughly decoded. Asking uses up nothing of a pipe."""
        self._head = self._head or [next(self._chunks)]
        return self._head[0].decode(_marked_encoding(self._head[0][:4]) or "latin-1", "replace")

    def whole(self, limit: int) -> bytes:
        data = bytearray()
        for chunk in chain(self._head, self._chunks):
            data += chunk
            if len(data) > limit:
                raise Failure(f"{self.name} is larger than the limit of {limit:,} bytes")
        return bytes(data)

    def pieces(self) -> Iterator[str]:
        """Yields each piece of text as soon as it has come, so that a live pipe is never held up."""
        try:
            yield from self._decoded(chain(self._head, self._chunks))
        except UnicodeError:
            raise Failure(
                f"{self.name} is cut short or is not {self._encoding} after line {self._line - 1}"
            ) from None

    def _opened(self) -> IO[bytes] | nullcontext[IO[bytes]]:
        return nullcontext(sys.stdin.buffer) if self._path == "-" else Path(self._path).open("rb")

    def _read(self) -> Iterator[bytes]:
        """Yields the file's bytes in chunks, of which the first is long enough for a byte order mark."""
        try:
            with self._opened() as opened:
                stream = cast(io.BufferedIOBase, opened)
                yield stream.read(4) + stream.read1(_PIECE_BYTES)
                yield from iter(lambda: stream.read1(_PIECE_BYTES), b"")
        except OSError as fault:
            raise Failure(f"cannot read {self.name}: {fault.strerror}") from None

    def _decoded(self, chunks: Iterator[bytes]) -> Iterator[str]:
        first = next(chunks)
        head = first[:4]
        for start, what in _NOT_TEXT:
            if head.startswith(start):
                raise Failure(f"{self.name} is {what}")
        self._encoding = _marked_encoding(head) or self._encoding
        decoder = io.IncrementalNewlineDecoder(
            codecs.getincrementaldecoder(self._encoding or "utf-8")("surrogateescape"), translate=True
        )
        carried, starts_line = "", True
        for data in chain([first], chunks, [b""]):
            self.bytes_read += len(data)
            piece, carried = carried + decoder.decode(data, final=not data), ""
            if not piece.isascii():
                # Files that were joined keep a byte order mark each.
                if starts_line:
                    piece = piece.removeprefix("\ufeff")
                piece = piece.replace("\n\ufeff", "\n")
                if self._encoding is None:
                    # A run of undecoded bytes may go on in the next chunk, so it is judged there.
                    whole = len(piece.rstrip(_UNDECODED_BYTES) or piece) if data else len(piece)
                    piece, carried = _UNDECODED.sub(self._western, piece[:whole]), piece[whole:]
            if piece:
                self._line += piece.count("\n")
                starts_line = piece.endswith("\n")
                yield piece

    def _western(self, run: re.Match[str]) -> str:
        """Reads bytes that are not UTF-8 as Windows-1252 if they look like it, and warns the first time."""
        letters = _as_western(run[0])
        if letters != run[0] and not self._warned:
            self._warned = True
            before, after = run.string[: run.start()], run.string[run.start() :]
            word = _WORD_ENDS.split(before[-25:])[-1] + _WORD_ENDS.split(after[:25])[0]
            line = self._line + before.count("\n")
            warn(
                f"{self.name}, line {line} is not UTF-8, and is read as Windows-1252: "
                f"{quoted(_UNDECODED.sub(lambda found: _as_western(found[0]), word))}. "
                "If that is wrong, name the code page with --encoding"
            )
        return letters


def lines(pieces: Iterable[str], longest: int = MAX_LINE_CHARACTERS) -> Iterator[str]:
    """Yields the lines of a text without their line ends.

    A line longer than `longest` is cut and its rest is skipped. What is yielded is still longer than
    `longest`, so that the caller can refuse it.
    """
    parts: list[str] = []
    length = 0
    for piece in pieces:
        first, *others = piece.split("\n")
        if length <= longest:
            parts.append(first)
            length += len(first)
            if others or length > longest:
                yield "".join(parts)
                parts = []
        if others:
            parts = [others.pop()]
            length = len(parts[0])
            yield from others
            if length > longest:
                yield parts.pop()
    if parts and length:
        yield "".join(parts)


def _as_western(run: str) -> str:
    if len(run) <= _LONGEST_WESTERN_RUN:
        letters = run.encode(errors="surrogateescape").decode("cp1252", "replace")
        if _WESTERN.fullmatch(letters):
            return letters
    return run


def _marked_encoding(head: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if head.startswith(mark):
            return encoding
    # Where there is no mark, the zero bytes of the first letters show the encoding.
    zeros = "".join("x" if byte else "0" for byte in head)
    return {"x0x0": "utf-16-le", "0x0x": "utf-16-be", "x000": "utf-32-le", "000x": "utf-32-be"}.get(zeros)
