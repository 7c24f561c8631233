"""Users' files, in and out, and text for people to read."""
