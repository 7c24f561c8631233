"""Several Kafka nodes on the local Java, as one cluster that can lose any one of them."""

from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from typing import Self

from tools.broker import jars
from tools.broker.java import JavaBroker
from tools.broker.node import LOOPBACK, free_port

_REPLICATED = ("default", "offsets.topic", "transaction.state.log", "share.coordinator.state.topic")


class JavaCluster:
    """`with` starts the nodes, and on leaving ends them and deletes their data.

    Each of `nodes`, by its id from 1, is a broker and a controller, and can be stopped and started by itself.
    They listen on `port` and those after it, or else on free ones.
    """

    def __init__(
        self, size: int = 3, port: int | None = None, properties: Mapping[str, str] | None = None
    ) -> None:
        ports = list(range(port, port + size)) if port else []
        while len(ports) < 2 * size:
            ports.append(free_port(other_than=ports))
        controllers = dict(enumerate(ports[size:], 1))
        replicas = min(size, 3)
        shared = {
            "controller.quorum.voters": ",".join(
                f"{node}@{LOOPBACK}:{at}" for node, at in controllers.items()
            ),
            **{f"{topic}.replication.factor": str(replicas) for topic in _REPLICATED},
            "min.insync.replicas": str(max(1, replicas - 1)),
            "transaction.state.log.min.isr": str(max(1, replicas - 1)),
            # So that the coordinators of groups and of transactions are spread over the nodes.
            "offsets.topic.num.partitions": str(size),
            "transaction.state.log.num.partitions": str(size),
            **(properties or {}),
        }
        self.nodes = {
            node: JavaBroker(ports[node - 1], controller_port=at, properties={**shared, "node.id": str(node)})
            for node, at in controllers.items()
        }
        self.bootstrap_servers = ",".join(node.bootstrap_servers for node in self.nodes.values())

    def __enter__(self) -> Self:
        jars.classpath()  # fetched once, and not by each node
        # Together, since none is ready until most of them run.
        with ExitStack() as undo, ThreadPoolExecutor(len(self.nodes)) as pool:
            undo.callback(self.__exit__)
            list(pool.map(JavaBroker.format, self.nodes.values()))
            for node in self.nodes.values():
                node.launch()
            for node in self.nodes.values():
                node.wait_until_ready()
            undo.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        for node in self.nodes.values():
            node.close()

    def wait(self) -> None:
        """Block until every node has ended, so that one can be killed to see what follows."""
        *others, last = self.nodes.values()
        for node in others:
            node.reap()
        last.wait()
