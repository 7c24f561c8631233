"""The `fairfill` command, a file for each subcommand."""
