"""This package makes what is read in a browser: the `explain` page of one block, and the console."""
