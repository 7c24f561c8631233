"""Orders and fills as spreadsheets save them, and allocations for a spreadsheet to open."""
