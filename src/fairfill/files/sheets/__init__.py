"""Reads sheets of orders and fills. It decides what each column holds, and then reads by that alone.

rows, workbook, sections, table     a file becomes one table of text
column_map, inference, figures      its headers and cells give a frozen map of its columns
row_filter, kinds, sheet, orders    the rows that stand are grouped by their keys
blotter                             the groups of the two files are matched into blocks
fills, block_checks, money, scales  each fill must belong in its block, and its money must tie out
"""
