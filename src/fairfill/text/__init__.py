"""Every table, amount and report that a person reads, and allocations as CSV and as workbooks."""
