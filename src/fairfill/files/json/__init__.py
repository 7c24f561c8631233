"""Blocks and events as JSON."""
