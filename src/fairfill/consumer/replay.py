"""Works events through the service's own rules, with no Kafka."""
