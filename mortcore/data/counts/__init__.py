"""Reads deaths and exposures from tables as people and statistical offices save them.

The `sheet` package finds a table's headings, body and notes. The further steps, each a module:

    layout    the columns of a long table, or of a `wide` one, and what each holds
    table     the rows are split by their `keys` into populations, sexes and quantities
    meaning   the table's `remarks` give the unit of its figures and the day of counting
    repeats   rows that share a cell are sorted out
    entries   what is left is checked, and laid on a grid of ages by years
    ages      deaths and populations are brought to one definition of age
    reader    deaths are paired with their exposures
"""
