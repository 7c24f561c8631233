"""This package makes the page that explains one block."""
