"""Reads tables as people and statistical offices save them.

Each step uses only those before it:

    formats   a file or DataFrame becomes a `Sheet` of raw cells
    layout    the header says which columns are labels and which are values
    rows      rows of data are told from totals and notes
    table     the rows are split by population, sex and quantity, and `remarks` gives their units
    repeats   rows that share a cell are sorted out
    entries   what is left is laid on a grid of ages by years
    reader    deaths are paired with their exposures
"""
