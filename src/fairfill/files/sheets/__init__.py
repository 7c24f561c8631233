"""This package reads orders and fills as spreadsheets save them. `program.py` is the way in."""
