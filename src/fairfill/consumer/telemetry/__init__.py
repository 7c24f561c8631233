"""The service and the bridge show what they do through these metrics, probes and logs."""
