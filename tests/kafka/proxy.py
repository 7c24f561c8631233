"""A proxy for one real broker, which can answer as a broker does while it stops, or not at all."""

import socket
import threading
from contextlib import suppress

from tools.broker.node import LOOPBACK

METADATA, FIND_COORDINATOR, DESCRIBE_CLUSTER = 3, 10, 60


class Proxy:
    """Clients are told the proxy's address in place of the broker's, so all that they send passes here."""

    def __init__(self, broker_address):
        host, port = broker_address.rsplit(":", 1)
        self._broker = host, int(port)
        self._listener = socket.create_server((LOOPBACK, 0))
        self._port = self._listener.getsockname()[1]
        self.address = f"{LOOPBACK}:{self._port}"
        self._links = []
        self._is_down = self._tells_newcomers = False

    def __enter__(self):
        threading.Thread(target=self._serve, daemon=True).start()
        return self

    def __exit__(self, *_):
        self.go_down()
        _hang_up(self._listener)
        self._listener.close()

    def name_no_brokers(self, *, to_newcomers=False):
        """Each open connection is told, whenever it asks, that the cluster has no brokers."""
        self._tells_newcomers = to_newcomers
        for link in self._links:
            link.is_stopping = True

    def go_down(self):
        self._is_down = True
        for link in self._links:
            link.cut()

    def come_back(self):
        self._is_down = False

    def _serve(self):
        with suppress(OSError):
            while True:
                client, _ = self._listener.accept()
                if self._is_down:
                    client.close()
                else:
                    self._links.append(_Link(client, self._broker, self._port, self._tells_newcomers))


class _Link:
    """One client's connection, with the proxy's own connection to the broker."""

    def __init__(self, client, broker_address, proxy_port, is_stopping):
        self.is_stopping = is_stopping
        self._client, self._broker = client, socket.create_connection(broker_address)
        host, broker_port = broker_address
        self._true_address = host.encode() + broker_port.to_bytes(4)
        self._proxy_address = host.encode() + proxy_port.to_bytes(4)
        self._apis = {}  # The key is a request's correlation id.
        threading.Thread(target=self._run, daemon=True).start()

    def cut(self):
        _hang_up(self._client)
        _hang_up(self._broker)

    def _run(self):
        with self._client, self._broker:
            requests = threading.Thread(
                target=self._carry, args=(self._client, self._broker, self._noted), daemon=True
            )
            requests.start()
            self._carry(self._broker, self._client, self._rewritten)
            requests.join()

    def _carry(self, sender, receiver, change):
        with suppress(OSError):
            receiver.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
            with sender.makefile("rb") as incoming:
                while size := incoming.read(4):
                    message = change(incoming.read(int.from_bytes(size)))
                    receiver.sendall(len(message).to_bytes(4) + message)
        self.cut()

    def _noted(self, request):
        self._apis[request[4:8]] = int.from_bytes(request[:2])
        return request

    def _rewritten(self, response):
        api = self._apis.pop(response[:4], None)
        if api not in (METADATA, FIND_COORDINATOR, DESCRIBE_CLUSTER):
            return response
        if api == METADATA and self.is_stopping:
            return self._without_brokers(response)
        return response.replace(self._true_address, self._proxy_address)

    def _without_brokers(self, response):
        """The list follows a correlation id, empty tags and a throttle time. Its length is one too high."""
        start = 4 + 1 + 4
        # The only broker's address is followed by a null rack and empty tags.
        end = response.index(self._true_address) + len(self._true_address) + 2
        return response[:start] + b"\x01" + response[end:]


def _hang_up(connection):
    with suppress(OSError):
        connection.shutdown(socket.SHUT_RDWR)
