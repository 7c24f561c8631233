"""The service's loop, and what it does beside working events: commits, restores and the cut-off."""
