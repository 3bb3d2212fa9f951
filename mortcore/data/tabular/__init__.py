"""Reads tables as people and statistical offices save them.

The steps, each a module:

    formats   a file or DataFrame becomes a `Sheet` of raw cells
    layout    the header is found, and read by `long` or `wide` with the help of `headings`
    rows      rows of data are told from totals and notes, and their `numbers` can be read
    table     the rows are split by their `keys` into populations, sexes and quantities
    meaning   the table's `remarks` give the `units` of the figures and the `days` of counting
    repeats   rows that share a cell are sorted out
    entries   what is left is checked, and laid on a grid of ages by years
    reader    deaths are paired with their exposures
"""
