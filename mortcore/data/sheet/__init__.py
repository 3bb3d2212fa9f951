"""The one way in for every file of counts, rates, members or records.

Every filled cell, and every word of a heading that is used, is understood or reported. A reader
declares its columns and their words in a `Form`, opens a `Table`, takes what it needs, and then
asks for an account of the rest::

    from mortcore.data.sheet.form import Form
    from mortcore.data.sheet.options import SheetOptions
    from mortcore.data.sheet.table import open_table
    from mortcore.data.sheet.vocabulary import PERIODS, ROLES, Role

    FORM = Form(
        {
            "id": ROLES["id"],
            "age": ROLES["age"],
            "amount": Role("amount pension", kind="number", unit=True, qualifiers=PERIODS),
        },
        required=[("age",), ("amount",)],
    )

    table = open_table("members.xlsx", FORM, SheetOptions(sheet="2025"))
    heading = table.heading("amount")        # for "Pension (£k, monthly)":
    amounts = table.numbers("amount")        # the figures as written, with NaN where missing
    amounts = amounts * heading.unit.factor  # 1000
    monthly = "monthly" in heading.qualifiers
    warn(*table.account())                   # unused figures, doubtful rows and unknown words

A role that declares a unit or a qualifier promises to apply it or refuse it, since those words
then count as understood. A reader of a grid, with ages down and years across, overrides
`Form.find` to say which columns label the rows and which hold figures. Every reader accepts the
fields of `SheetOptions` as keywords, since the remedies name them.

The steps, each a module:

    loading     a file or DataFrame becomes a `Sheet`, by way of `text` or `workbook`
    cells       the sheet, whose cells keep their kind, and whose `columns` are read in bulk
    header      the rows that could be the headings, with the tiers above and below them
    form        what each heading means, in the `vocabulary` and `units` that all readers share
    body        rows of data are told from totals, notes and further tables
    numbers     figures, as people write them
    dates       dates, as people write them
    money       the unit and the period of a column of amounts
    table       all that put together, and the account of what was not used
"""
