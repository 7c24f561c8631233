"""Run a throwaway Apache Kafka on loopback until interrupted."""

import argparse
import signal
import sys

from tools.broker import docker, jars
from tools.broker.cluster import JavaCluster
from tools.broker.java import JavaBroker
from tools.broker.node import KAFKA_VERSION, BrokerError

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


def _port(text: str) -> int:
    if not (text.isdecimal() and 0 < int(text) < 65536):
        raise argparse.ArgumentTypeError(f"{text!r} is not a port from 1 to 65535")
    return int(text)


def _choose(port: int, runtime: str | None, nodes: int) -> docker.DockerBroker | JavaBroker | JavaCluster:
    if nodes > 1:
        if runtime == "docker":
            raise BrokerError("several nodes run only on Java")
        if port + nodes > 65536:
            raise BrokerError(f"{nodes} ports do not fit from port {port} up")
        return JavaCluster(nodes, port)
    if runtime == "java":
        return JavaBroker(port)
    if docker.engine_answers():
        print(f"Starting {docker.IMAGE}; the first run pulls the image", file=sys.stderr)
        return docker.DockerBroker(port)
    if runtime == "docker":
        raise BrokerError("no Docker engine answers")
    if missing := jars.missing_tools():
        raise BrokerError(f"nothing here can run Kafka. Start Docker, or install {' and '.join(missing)}.")
    return JavaBroker(port)


def _leave(*_: object) -> None:
    for number in _STOP_SIGNALS:
        signal.signal(number, signal.SIG_IGN)  # a second Ctrl-C must not cut the clean-up short
    sys.exit(0)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m tools.broker", description=__doc__)
    parser.add_argument("--port", type=_port, default=9092, help="default: %(default)s")
    parser.add_argument(
        "--runtime", choices=["docker", "java"], help="default: Docker if an engine answers, else Java"
    )
    parser.add_argument(
        "--nodes", type=int, choices=[1, 3], default=1, help="three run on Java, on the ports from --port up"
    )
    arguments = parser.parse_args()
    for number in _STOP_SIGNALS:
        signal.signal(number, _leave)
    try:
        with _choose(arguments.port, arguments.runtime, arguments.nodes) as broker:
            ready = f"Kafka {KAFKA_VERSION} is ready on {broker.bootstrap_servers}."
            print(ready, "Ctrl-C stops it and deletes its data.", flush=True)
            broker.wait()
    except BrokerError as error:
        sys.exit(f"error: {error}")


if __name__ == "__main__":
    main()
