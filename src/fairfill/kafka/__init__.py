"""What the service, the bridge and the tools share: clients, topics, offsets, transactions, dead letters."""
