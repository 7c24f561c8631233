"""What operators do with a running deployment: see its blocks, instruct them, and read its topics."""
