"""A throwaway Kafka Connect worker on loopback, with any connectors, on the local Java."""

from tools.connect.worker import ConnectWorker, connect_worker

__all__ = ["ConnectWorker", "connect_worker"]
