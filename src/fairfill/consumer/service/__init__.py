"""The service is one loop (loop.py) and the collaborators that restore, work, sweep and commit for it."""
