"""Stands before the embedded cluster, so that Java's client can use it too.

librdkafka's mock has two faults that only its own client overlooks. It garbles its refusal of a newer version
of the protocol, and it gives a transaction's marker no checksum. The relay mends both, and names itself as
the broker wherever the mock gives its own address.
"""

import re
import socket
import struct
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from socketserver import BaseRequestHandler, ThreadingTCPServer

# These are numbers of Kafka's protocol.
_FETCH, _METADATA, _FIND_COORDINATOR, _API_VERSIONS = 1, 3, 10, 18
_UNSUPPORTED_VERSION = struct.pack(">h", 35)
# This list has one entry, which says that versions 0 to 2 of the question are understood.
_VERSIONS_UNDERSTOOD = struct.pack(">ihhh", 1, _API_VERSIONS, 0, 2)
# A marker's batch has its short length, an epoch, the format 2, the checksum, and the flags of a marker.
_MARKER = re.compile(
    rb"\x00{3}(?P<length>[\x31-\x7f]).{4}\x02(?P<checksum>\x00{4})\x00\x30\x00{4}", re.DOTALL
)
_CRC32C_POLYNOMIAL = 0x82F63B78


@contextmanager
def relay_to(broker: str) -> Iterator[str]:
    """Yields the relay's own address, which is on the broker's host."""
    host, _, port = broker.rpartition(":")

    class Handler(BaseRequestHandler):
        def handle(self) -> None:
            with suppress(OSError), socket.create_connection((host, int(port))) as upstream:
                _Link(self.request, upstream).run()

    with ThreadingTCPServer((host, 0), Handler) as server:
        server.daemon_threads = True
        threading.Thread(target=server.serve_forever, args=(0.05,), name="relay", daemon=True).start()
        try:
            yield f"{host}:{server.server_address[1]}"
        finally:
            server.shutdown()


class _Link:
    """One client's connection is passed on, a message at a time."""

    def __init__(self, client: socket.socket, broker: socket.socket) -> None:
        self._client = client
        self._broker = broker
        self._asked: dict[bytes, int] = {}  # This has the kind of each open request, by its correlation id.

    def run(self) -> None:
        asking = (self._client, self._broker, self._noted)
        threading.Thread(target=_pass_on, args=asking, name="relay", daemon=True).start()
        _pass_on(self._broker, self._client, self._mended)

    def _noted(self, request: bytes) -> bytes:
        self._asked[request[4:8]] = int.from_bytes(request[:2])
        return request

    def _mended(self, answer: bytes) -> bytes:
        kind = self._asked.pop(answer[:4], None)
        if kind == _API_VERSIONS and answer[4:6] == _UNSUPPORTED_VERSION:
            return answer[:6] + _VERSIONS_UNDERSTOOD
        if kind in (_METADATA, _FIND_COORDINATOR):
            return answer.replace(
                _written(*self._broker.getpeername()), _written(*self._client.getsockname())
            )
        return _with_checksums(answer) if kind == _FETCH else answer


def _with_checksums(answer: bytes) -> bytes:
    mended = bytearray(answer)
    for marker in _MARKER.finditer(answer):
        start, end = marker.span("checksum")
        covered = answer[end : marker.end("length") + marker["length"][0]]
        mended[start:end] = _crc32c(covered).to_bytes(4)
    return bytes(mended)


def _crc32c(data: bytes) -> int:
    crc = 0xFFFFFFFF
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = (crc >> 1) ^ _CRC32C_POLYNOMIAL if crc & 1 else crc >> 1
    return crc ^ 0xFFFFFFFF


def _written(host: str, port: int) -> bytes:
    return host.encode() + port.to_bytes(4)


def _pass_on(source: socket.socket, target: socket.socket, change: Callable[[bytes], bytes]) -> None:
    """Each message follows its length. When either side closes, the other is closed too."""
    with suppress(OSError), source.makefile("rb") as stream:
        target.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        while size := int.from_bytes(stream.read(4)):
            message = change(stream.read(size))
            target.sendall(len(message).to_bytes(4) + message)
    with suppress(OSError):
        target.shutdown(socket.SHUT_RDWR)
