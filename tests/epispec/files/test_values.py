"""Columns as ids, numbers and dates."""

import numpy as np
import pandas as pd
import pytest

from epispec.errors import InputError
from epispec.files.tables import read_table
from epitwin._display.tables import to_csv


@pytest.fixture
def column(write):
    def column(*cells, separator=";"):
        return read_table(
            write(f"k{separator}v\n" + "".join(f'x{separator}"{cell}"\n' for cell in cells)), header=True
        )

    return column


@pytest.mark.parametrize(
    "ids",
    [
        ["7", "007", "7.0", "+7", "0x7", "NA"],
        ["10", "9", "0", "10"],
        ["5", "98765432109876543"],
        ["1", "9" * 30],
        ["1", "01"],
    ],
)
def test_ids_keep_their_spelling(column, ids):
    assert column(*ids).ids("v").tolist() == ids


def test_ids_that_we_wrote_come_back(write):
    ids = ["=1+1", "'=x", "-a", "-3", "@b", "O'Neil", 'say "hi", Ann']
    table = read_table(write(to_csv(pd.DataFrame({"person": ids, "day": 1}))))
    assert table.ids("person").tolist() == ids


@pytest.mark.parametrize(("cell", "message"), [("", "id is missing"), ("#REF!", "spreadsheet's error")])
def test_a_gap_is_not_an_id(column, cell, message):
    with pytest.raises(InputError, match=f"line 3.*{message}"):
        column("1", cell).ids("v")


@pytest.mark.parametrize(
    ("cells", "separator", "values"),
    [
        (["1.234", "2"], ",", [1.234, 2]),
        (["1.234", "2.5"], ";", [1.234, 2.5]),
        (["1.234", "2,5"], ";", [1234, 2.5]),
        (["1,234", "0,125"], ";", [1.234, 0.125]),
        (["1,234", "1,234,567"], ",", [1234, 1234567]),
        (["1\u202f234,5", "−2", "１２"], ";", [1234.5, -2, 12]),
        (["1,5E+02", "3"], ";", [150, 3]),
    ],
)
def test_numbers_go_by_what_the_column_proves(column, cells, separator, values):
    assert column(*cells, separator=separator).numbers("v").tolist() == values


@pytest.mark.parametrize(("cell", "separator"), [("1,234", ","), ("1.234", ";"), ("1,234", ";")])
def test_an_ambiguous_number_is_refused_unless_it_must_be_whole(column, cell, separator):
    table = column("2", cell, separator=separator)
    with pytest.raises(InputError, match=r"line 3.*may mean 1234 or 1\.234"):
        table.numbers("v")
    assert table.numbers("v", whole=True).tolist() == [2, 1234]


@pytest.mark.parametrize("cell", ["", "NA", "nan", "inf", "1e999", "about 3", "-1", "2.5", "1_000"])
def test_a_bad_count_is_refused_with_its_line(column, cell):
    with pytest.raises(InputError, match="line 3, column 'v'"):
        column("1", cell).numbers("v", whole=True, negative=False)


def test_blanks_may_be_allowed(column):
    np.testing.assert_array_equal(column("1", "", "n/a").numbers("v", blanks=True), [1, np.nan, np.nan])


@pytest.mark.parametrize(
    "cells",
    [
        ("2024-02-01", "2024-02-13T14:30"),
        ("01/02/2024", "13/02/2024 14:30"),
        ("2/1/24", "2/13/24 2:30 PM"),
        ("01.02.2024", "13.02.2024 14:30:00"),
        ("1 Feb 2024", "Tue, February 13th, 2024 14:30"),
        ("20240201", "2024/2/13 14:30"),
        ("45323", "45335.604166667"),
        ("2024-02-01T00:00:00+01:00", "2024-02-13T13:30:00Z"),
    ],
)
def test_dates_in_any_spelling(column, cells):
    assert column(*cells).dates("v").astype("datetime64[m]").astype(str).tolist() == [
        "2024-02-01T00:00",
        "2024-02-13T14:30",
    ]


def test_the_order_of_day_and_month_is_never_guessed(column):
    table = column("01/01/2024", "01/02/2024")
    with pytest.raises(InputError, match=r"line 3.*day or the month first"):
        table.dates("v")
    assert table.dates("v", day_first=True)[1] == np.datetime64("2024-02-01")
    with pytest.raises(InputError, match=r"line 3.*order of the other dates"):
        column("13/01/2024", "01/13/2024").dates("v")


def test_an_unknown_column_gets_a_suggestion(write):
    with pytest.raises(InputError, match="Did you mean 'Cases'"):
        read_table(write("Day,Cases\n1,2\n")).numbers("case")
