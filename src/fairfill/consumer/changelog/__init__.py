"""How blocks are stored. No other package knows a format's number."""
