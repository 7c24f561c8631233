"""`recover`: reads the sources, works out every block, and only then writes the new deployment."""
