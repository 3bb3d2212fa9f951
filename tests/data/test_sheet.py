"""The layer that all readers share, tried on a small list of people."""

import io
import re
import zipfile
from datetime import date

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt
from openpyxl.utils.datetime import CALENDAR_MAC_1904

import mortcore as mc
from mortcore.data.sheet import text
from mortcore.data.sheet.columns import ArrowColumn
from mortcore.data.sheet.form import Form
from mortcore.data.sheet.options import SheetOptions
from mortcore.data.sheet.table import open_table
from mortcore.data.sheet.vocabulary import ROLES
from mortcore.data.watching import Watcher, watching

FORM = Form(
    {role: ROLES[role] for role in ("id", "sex", "age", "date_of_birth", "amount")},
    required=[("age",), ("amount",)],
)
PEOPLE = "id,age,pension\nA,65,1000\nB,70,2000\n"


@pytest.fixture
def opened(tmp_path):
    def open_text(content, name="people.csv", **options):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return open_table(tmp_path / name, FORM, SheetOptions(**options))

    return open_text


def read(table):
    """The ages, the amounts and the codes of the notes."""
    ages, amounts = table.numbers("age").tolist(), table.numbers("amount").tolist()
    return ages, amounts, [note.code for note in table.account(words_too=True)]


def workbook(change=lambda page: None, rows=None):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    for row in rows or [["id", "age", "pension"], ["A", 65, 1000], ["B", 70, 2000]]:
        book.active.append(row)
    change(book.active)
    book.save(stream)
    return stream.getvalue()


def zipped(members):
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return stream.getvalue()


def edited(book, edit):
    with zipfile.ZipFile(io.BytesIO(book)) as archive:
        return zipped({name: edit(archive.read(name)) for name in archive.namelist()})


@pytest.mark.parametrize(
    "content",
    [
        PEOPLE,
        "Members, as at March\n\n" + PEOPLE + "\nSource: our records, 2025\nEnd of report\n",
        PEOPLE + "Total,67.5,3000\n",
        PEOPLE + "Average,67.5,1500\n",
        PEOPLE.replace("\nB", "\nSubtotal,,1000\nB") + "Subtotal,,2000\nGrand total,,3000\n",
        PEOPLE.replace("\nB", "\nid,age,pension\nB"),
        PEOPLE.replace("pension", "Pension (£ p.a.) [note 1]").replace("age", "Age (years)"),
        PEOPLE.replace("age", "Alter").replace(",", ";"),
        PEOPLE + '"See the report "Yearly Figures, 2003" for the method."\n',
    ],
)
def test_a_clean_list_draws_no_note(opened, content):
    assert read(opened(content)) == ([65, 70], [1000, 2000], [])


@pytest.mark.parametrize(
    ("content", "code", "named"),
    [
        (PEOPLE.replace("age", "age (at retirement)"), "unknown-words", "'at retirement'"),
        (",,Spouse\n" + PEOPLE, "unknown-words", "'spouse'"),
        (PEOPLE.replace("\n", ",7\n").replace("n,7", "n,lump sum"), "unused-columns", "lump sum"),
        (PEOPLE.replace("\nB", "\nDeferred\nB"), "unused-rows", "line 3 .*Deferred"),
        (PEOPLE + "C\n", "unused-rows", "line 4"),
        (PEOPLE + ",67.5,3000\n", "unused-rows", "line 4"),
        ("Z,60,500\n" + PEOPLE, "unused-rows", "line 1"),
        (workbook(lambda page: page.cell(3, 6, 12)), "unused-columns", "column F"),
        (workbook(lambda p: p.row_dimensions.group(3, hidden=True)), "hidden-cells", "row 3"),
        (
            workbook(lambda p: p.column_dimensions.group("C", hidden=True)),
            "hidden-cells",
            "pension",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_not_understood_is_named(opened, content, code, named):
    table = opened(content)
    assert read(table) == ([65, 70], [1000, 2000], [code])
    assert re.search(named, table.account(words_too=True)[0])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (PEOPLE + "C,tbc,tbc\n", "line 4: 'tbc' is not a number"),
        (PEOPLE + "Total men,,9999\n", "line 4 says 'Total men'"),
        (PEOPLE + "Total,60,9999\n", "line 4 says 'Total'"),
        ("age,pension\n70,9,850\n", "line 2 has 3 fields"),
        (PEOPLE.replace("70", "#N/A"), "line 3: '#N/A' is not a number"),
        (workbook(lambda page: page.cell(3, 2, "=B2+5")), r"B3 \(=B2\+5\) is a formula"),
        (workbook(lambda page: page.cell(3, 2, "#N/A")), r"B3 \(#N/A\) is an error"),
        (workbook(lambda page: page.merge_cells("B2:B3")), r"B3 \(65\) is merged"),
        (workbook(lambda page: page.merge_cells("B3:C3")), "C3 is merged"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_cell_in_doubt_is_refused_by_its_place(opened, content, message):
    with pytest.raises(mc.MortcoreError, match=message):
        read(opened(content))


def test_a_person_whose_name_is_a_word_for_totals_is_kept(opened):
    table = opened("name,age,pension\nLee,65,1000\nKim,67,2000\nSum,66,1200\nTotal SA,66,900\n")
    assert read(table) == ([65, 67, 66, 66], [1000, 2000, 1200, 900], [])


def test_a_formula_that_was_saved_as_empty_text_is_empty(opened):
    book = workbook(lambda page: page.cell(3, 2, '=""'))
    book = edited(book, lambda xml: xml.replace(b'<c r="B3">', b'<c r="B3" t="str">'))
    assert np.isnan(opened(book).numbers("age")[1])


@pytest.mark.parametrize(
    ("heading", "factor", "qualifiers"),
    [
        ("pension (pcm)", None, ("monthly",)),
        ("Pension per maand", None, ("monthly",)),
        ("Monthly pension (£000)", 1000, ("monthly",)),
        ("pension (qtr)", None, ("quarterly",)),
        ("pension (£k)", 1000, ()),
        ("pension (pence)", 0.01, ()),
        ("annual_pension_gbp", None, ("yearly", "currency")),
        ("pension\n,years,£ per week", None, ("weekly",)),
    ],
)
def test_units_and_periods_are_understood(opened, heading, factor, qualifiers):
    found = opened(PEOPLE.replace("pension", heading)).heading("amount")
    assert (found.unit and found.unit.factor) == factor
    assert (found.qualifiers, found.unknown) == (qualifiers, ())


def test_a_workbook_keeps_percentages_and_its_epoch(opened, tmp_path):
    def change(page):
        page["C2"], page["C2"].number_format = 0.03, "0.0%"
        page["C3"], page["C3"].number_format = 0.03, '0.00"%"'
        page.parent.epoch = CALENDAR_MAC_1904

    old = xlwt.Workbook()
    old.dates_1904, page = True, old.add_sheet("People")
    for row, cells in enumerate([["age", "pension"], [65, 0.03], [70, 0.03]]):
        page.write(row, 0, cells[0])
        page.write(row, 1, cells[1], xlwt.easyxf(num_format_str="0%" if row == 1 else "0.00"))
    page.row(2).hidden = True
    old.save(stream := io.BytesIO())
    for content, notes in ((workbook(change), []), (stream.getvalue(), ["hidden-cells"])):
        table = opened(content)
        assert read(table) == ([65, 70], [0.03, 0.03], notes)
        assert table.signs("amount").tolist() == [True, False]
        assert table.sheet.epoch == date(1904, 1, 1)


def test_strict_open_xml_and_zipped_tables(opened):
    def strict(xml):
        usual = rb"http://schemas.openxmlformats.org/(spreadsheetml|officeDocument)/2006/"
        return re.sub(usual, rb"http://purl.oclc.org/ooxml/\1/", xml)

    assert read(opened(edited(workbook(), strict)))[1] == [1000, 2000]
    members = {"people.csv": PEOPLE, "about.csv": "Source,ours\n"}
    assert read(opened(zipped(members), "a.zip"))[1] == [1000, 2000]
    members["more.csv"] = PEOPLE.replace("1000", "5")
    with pytest.raises(mc.MortcoreError, match=r"2 sheets.*'more.csv', 'people.csv'") as refusal:
        opened(zipped(members), "a.zip")
    assert read(opened(zipped(members), "a.zip", **refusal.value.note.remedy.options))[1][0] == 5


@pytest.mark.parametrize(
    ("content", "listed", "second"),
    [
        (
            f"Men\n{PEOPLE}\nWomen\nid,pension,age\nC,30,80\n",
            r"A2:C4 \('Men'\), A7:C8 \('Women",
            "A7:C8",
        ),
        ("age,pension,,age,pension\n65,1000,,80,30\n70,2000,,,\n", "A1:B3, D1:E3", "D1:E3"),
    ],
)
def test_several_tables_are_listed_and_each_can_be_chosen(opened, content, listed, second):
    with pytest.raises(mc.MortcoreError, match=f"2 tables, in the cells {listed}") as refusal:
        read(opened(content))
    assert read(opened(content, **refusal.value.note.remedy.options))[1:] == ([1000, 2000], [])
    assert read(opened(content, cells=second)) == ([80], [30], [])


def test_the_user_can_name_the_rows_of_headings(opened):
    content = "Scheme\nid,age,Yearly\n,,pension\nA,65,1000\n"
    with pytest.raises(mc.MortcoreError, match="no column for amount"):
        opened(content)
    table = opened(content, heading_rows=(2, 3))
    assert (read(table), table.titles) == (([65], [1000], []), ["Scheme"])


def test_naming_a_column_vouches_for_its_words(opened):
    content = PEOPLE.replace("pension", "pension (gross)")
    read(table := opened(content))
    (note,) = table.account()
    assert read(opened(content, **note.remedy.options))[2] == []


def test_a_dataframe_keeps_its_ids_whole():
    frame = pd.DataFrame({"id": [2**60 + 1, 7], "Alter": [65, None], "amount": [1.5, 2]})
    table = open_table(frame, FORM, SheetOptions())
    assert sorted(table.distinct("id")[0]) == [7, 2**60 + 1]
    np.testing.assert_array_equal(table.numbers("age"), [65, np.nan])


@pytest.mark.parametrize(("delimiter", "mark", "ending"), [(",", ".", "\n"), (";", ",", "\r\n")])
@pytest.mark.parametrize("odd", ["", "B|NA|5", "Subtotal||{}", '"B\nb"|70|5', "B|70", "B| 70 | "])
def test_arrow_and_python_read_a_long_file_alike(opened, monkeypatch, delimiter, mark, ending, odd):
    rows = [f"M{n}|{60 + n % 30}|{n}.25" for n in range(400)]
    rows.insert(200, odd.format(sum(range(200)) + 50))
    lines = ["Members", "id|age|pension", *rows, "", "Source: our records"]
    content = ending.join(lines).replace("|", delimiter).replace(".", mark)
    short = opened(content)
    monkeypatch.setattr(text, "_LONG_BYTES", 1000)
    monkeypatch.setattr(text, "_END_BYTES", 500)

    class Progress(Watcher, list):
        def progress(self, name, fraction):
            self.append(fraction)

    with watching(progress := Progress()):
        long = opened(content)
    assert isinstance(long.sheet.columns[0], ArrowColumn) == (odd not in ('"B\nb"|70|5', "B|70"))
    np.testing.assert_equal(read(long), read(short))
    cropped = opened(content, cells="B2:C150")
    np.testing.assert_equal(cropped.numbers("amount"), np.arange(148) + 0.25)
    assert long.sheet.lines[long.rows].tolist() == short.sheet.lines[short.rows].tolist()
    assert (progress[-1], long.footnotes) == (1, ["Source: our records"])
