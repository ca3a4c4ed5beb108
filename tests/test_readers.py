import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from support import shared_file

from plasticity import read_table
from plasticity._output import read_written_table, write_table
from plasticity.recordings import columns

CLEAN = "cell,time,EPSP (µV)\nMüller 1,0.5,1250.5\nMüller 1,1.5,\nB,2.5,-30.25\n"
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def table_of(folder, text, encoding="utf-8", name="a.csv"):
    (folder / name).write_bytes(text.encode(encoding))
    return read_table(folder / name)


def assert_clean(table):
    assert table[columns.find_column(table, "CELL")].tolist() == ["Müller 1", "Müller 1", "B"]
    amplitude = columns.find_column(table, "epsp")
    np.testing.assert_array_equal(columns.numbers(table, amplitude), [1250.5, np.nan, -30.25])
    assert columns.header_unit(amplitude).size == 1e-6


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace(",", "\t"),
        GERMAN,
        "sep=;\n" + GERMAN,
        "Experiment 12, slice 2\n\nTemperature,32\n" + CLEAN,
        "# A comment\n" + CLEAN.replace("\n", "\n,,\n\n"),
        CLEAN.replace("1250.5", '"1,250.5"').replace("1.5,", "1.5,NA").replace("µ", "u"),
        CLEAN.replace(" (µV)\n", "\n,min,microV\n"),
    ],
)
def test_files_as_people_save_them(tmp_path, text, encoding):
    assert_clean(table_of(tmp_path, text, encoding))


def test_a_workbook_with_a_title_and_empty_sheets(tmp_path):
    book = openpyxl.Workbook()
    rows = [
        ["Title"],
        [],
        ["cell", "time", "EPSP (µV)"],
        ["Müller 1", 0.5, 1250.5],
        ["Müller 1", 1.5],
        ["B", 2.5, -30.25],
    ]
    sheet = book.create_sheet("data")
    for row in rows:
        sheet.append(row)
    book.save(tmp_path / "a.xlsx")
    assert_clean(read_table(tmp_path / "a.xlsx"))
    book.copy_worksheet(sheet)
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(ValueError, match="data, data Copy; choose one"):
        read_table(tmp_path / "a.xlsx")
    assert_clean(read_table(tmp_path / "a.xlsx", sheet="data"))


def test_headers_that_are_absent_or_numbers(tmp_path):
    for header in ("", "0 1 2\n", "1 2 3\n"):
        table = table_of(tmp_path, header + " 0.5  1.5 2.5\n3.5 4.5 5.5\n", name="a.xls")
        assert table.to_numpy().tolist() == [[0.5, 1.5, 2.5], [3.5, 4.5, 5.5]]
    assert table_of(tmp_path, "EPSP\n1,5\n2,25\n").EPSP.tolist() == [1.5, 2.25]


def test_a_summary_row_is_not_a_response(tmp_path):
    with pytest.warns(UserWarning, match="line 5 is a summary"):
        assert_clean(table_of(tmp_path, CLEAN + "Mean,,610\n"))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "no table"),
        ("1,5\n2,25\n", "decimal comma"),
        ("t,EPSP\n1,2.5\n2,3,5\n3,1.5\n", "line 3: 3 values under 2 names"),
        ("t\tEPSP\n1\t1,250\n2\t3\n", "line 2: '1,250'.*decimal mark"),
        ("t,EPSP\n1,2.5\n2,2.5?\n3,1\n", "line 3: '2.5\\?'"),
        ("t,EPSP\n1,2.5\n2,inf\n3,1\n", "line 3: 'inf'"),
        ("t,EPSP,EPSP\n1,2.5,3\n", "could be any of"),
        ("t,EPSC\n1,2.5\n", "known: t, EPSC"),
    ],
)
def test_ambiguity_is_named(tmp_path, text, words):
    with pytest.raises(ValueError, match=words):
        table = table_of(tmp_path, text)
        columns.numbers(table, columns.find_column(table, "EPSP"))


def test_oversized_files_are_refused_at_once(tmp_path):
    with (tmp_path / "a.csv").open("wb") as file:
        file.truncate(60_000_000)
    with pytest.raises(ValueError, match="limit is 50 MB"):
        read_table(tmp_path / "a.csv")
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(tmp_path / "a.xlsx")
    assert zipfile.is_zipfile(tmp_path / "a.xlsx")
    with pytest.raises(ValueError, match="too large"):
        read_table(tmp_path / "a.xlsx")


def test_labels_stay_text_in_written_tables(tmp_path):
    table = pd.DataFrame({"label": ["=1+1", "-x", "'=y", "plain"], "value": -1.5})
    write_table(table, tmp_path / "a.csv")
    assert (tmp_path / "a.csv").read_text().splitlines()[1] == "'=1+1,-1.5"
    assert read_written_table(tmp_path / "a.csv").label.tolist() == table.label.tolist()


@pytest.mark.parametrize(
    ("name", "mean", "cv"),
    [
        ("Experiment1_EPSP_measurements.xls", 1.917, 0.225),
        ("Experiment7_EPSP_measurements.xlsx", 0.617, 0.523),
    ],
)
def test_real_spreadsheets(name, mean, cv):
    table = read_table(shared_file(f"data/recordings/{name}"))
    values = columns.numbers(table, columns.find_column(table, "EPSP"))
    assert (values.mean(), values.std(ddof=1) / values.mean()) == pytest.approx(
        (mean, cv), abs=1e-3
    )
