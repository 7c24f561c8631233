"""The page that explains one block."""
