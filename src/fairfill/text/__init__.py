"""This package writes every table, amount and report that a person reads, and CSV and workbooks."""
