"""Writes the tables of docs/reference/ that repeat what the schemas, the commands and the metrics declare."""
