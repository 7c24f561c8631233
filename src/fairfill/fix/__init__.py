"""This package reads execution reports and writes allocation instructions. It runs no FIX session."""
