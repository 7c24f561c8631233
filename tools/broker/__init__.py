"""A throwaway Apache Kafka, of one node or several, on loopback, for development, tests and benchmarks."""

from tools.broker.cluster import JavaCluster
from tools.broker.java import JavaBroker
from tools.broker.node import BrokerError, free_port

__all__ = ["BrokerError", "JavaBroker", "JavaCluster", "free_port"]
