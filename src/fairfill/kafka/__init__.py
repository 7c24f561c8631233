"""Polling, transactions, rebalances, restore and topic set-up."""
