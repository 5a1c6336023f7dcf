import datetime

import numpy as np
import pandas as pd
import pytest

from epispec.errors import EpitwinWarning, InputError
from epispec.files.cases import read_cases

pytestmark = pytest.mark.filterwarnings("error::epispec.errors.EpitwinWarning")


@pytest.fixture
def read(tmp_path):
    def read(text, flow=True, **options):
        (path := tmp_path / "cases.csv").write_text(text, encoding="utf-8")
        return read_cases(path, flow=flow, observed="infections" if flow else "I", **options)

    return read


def rows(cases):
    return list(zip(cases.first.tolist(), cases.after.tolist(), cases.counts.tolist(), strict=True))


USUAL = [(0, 1, 4), (1, 2, 1200), (3, 4, 7)]


@pytest.mark.parametrize(
    "text",
    [
        "day,cases\n0,4\n1,1200\n3,7\n",
        "0,4\n1,1200\n3,7\n",
        "Tag;Fälle\n0;4\n1;1.200\n2;\n3;7\n",
        'day of outbreak,else\n0,4\n1,"1,200"\n2,NA\n3,7\n',
        "cases,day\n7,3\n1200,1\n4,0\n",
        "cases,date\n4,2024-02-28\n1200,2024-02-29\n7,2024-03-02\n",
        "Date,Cases\n28/02/2024,4\n29/02/2024,1200\n02/03/2024,7\n",
        "2/28/24\t4\n2/29/24\t1200\n3/2/24\t7\n",
        "date,n\n28 Feb 2024,4\n29 Feb 2024,1200\n2 March 2024,7\n",
        "date,n\n20240228,4\n20240229,1200\n20240302,7\n",
        "date,n\n45350,4\n45351,1200\n45353,7\n",
        "year,month,day,n\n2024,2,28,4\n2024,2,29,1200\n2024,3,2,7\n",
        ",day,count\n0,0,4\n1,1,1200\n2,3,7\n",
        "day,place,deaths,cases\n0,Oslo,0,4\n1,Oslo,1,1200\n3,Oslo,2,7\n",
        "day,active,new_cases\n0,9,4\n1,9,1200\n3,9,7\n",
        "day,S,infections\n0,9,4\n1,9,1200\n3,9,7\n",
        "cases\n4\n1200\nNA\n7\n",
    ],
)
def test_files_as_people_keep_them(read, text):
    assert rows(read(text)) == USUAL


DATES = pd.to_datetime(["2024-02-28", "2024-02-29", "2024-03-02"])


@pytest.mark.parametrize(
    "given",
    [
        pd.Series([4, 1200, 7], [0, 1, 3]),
        pd.Series([4, 1200, 7], DATES),
        pd.Series([4, 1200, 7], DATES.to_period("D")),
        pd.Series([4, 1200, 7], DATES - DATES[0]),
        pd.DataFrame({"when": DATES, "seen": [4, 1200, 7]}, [5, 6, 9]),
        [4, 1200, None, 7],
        np.array([[0, 4], [1, 1200], [3, 7]]),
    ],
)
def test_frames_series_and_lists(given):
    assert rows(read_cases(given, flow=True)) == USUAL


def test_a_workbook(tmp_path):
    pd.DataFrame({"date": DATES, "cases": [4, 1200, 7]}).to_excel(tmp_path / "cases.xlsx", index=False)
    cases = read_cases(tmp_path / "cases.xlsx", flow=True)
    assert (rows(cases), str(cases.day_zero)) == (USUAL, "2024-02-28")


def test_gaps_and_blanks(read):
    text = "day,cases\n0,4\n1,\n3,7\n4,2\n"
    assert rows(read(text)) == [(0, 1, 4), (3, 4, 7), (4, 5, 2)]
    assert "2 days have no count: unknown, not 0, and left out." in read(text).notes
    assert read(text, gaps="zero").counts.tolist() == [4, 0, 0, 7, 2]
    assert rows(read(text, gaps="carried")) == [(0, 1, 4), (1, 4, 7), (4, 5, 2)]


def test_day_zero(read):
    assert read("day,cases\n5,4\n6,7\n").first.tolist() == [5, 6]
    assert read("day,cases\n5,4\n6,7\n", start=5).first.tolist() == [0, 1]
    dated = "date,cases\n2024-01-05,4\n2024-01-06,7\n2024-01-07,2\n"
    assert read(dated, start=datetime.date(2024, 1, 1)).first.tolist() == [4, 5, 6]
    with pytest.warns(EpitwinWarning, match="before day 0"):
        assert rows(read(dated, start="2024-01-06")) == [(0, 1, 7), (1, 2, 2)]


def test_running_totals(read):
    rises = [(1, 2, 3), (2, 4, 6)]
    assert rows(read("day,cumulative cases\n0,4\n1,7\n3,13\n")) == rises
    assert rows(read("day,cases\n0,4\n1,7\n3,13\n", cumulative=True)) == rises
    assert read("day,total\n0,4\n1,7\n2,3\n3,9\n4,2\n").counts.tolist() == [4, 7, 3, 9, 2]
    rising = "day,cases\n" + "".join(f"{day},{day**2}\n" for day in range(12))
    with pytest.warns(EpitwinWarning, match="never falls"):
        assert read(rising).counts[-1] == 121
    assert read(rising, cumulative=False).counts[-1] == 121


def test_weeks(read):
    weekly = [(0, 7, 4), (7, 14, 9), (21, 28, 2)]
    assert rows(read("week,cases\n10,4\n11,9\n13,2\n", period=7)) == weekly
    with pytest.warns(EpitwinWarning, match="a week apart"):
        assert rows(read("date,cases\n2024-01-01,4\n2024-01-08,9\n2024-01-22,2\n")) == weekly
    assert read("day,I\n0,4\n7,9\n21,2\n", flow=False).first.tolist() == [0, 7, 21]


def test_ambiguous_dates_are_refused_until_settled(read):
    text = "date,cases\n01/02/2024,4\n02/02/2024,5\n03/02/2024,1\n"
    with pytest.raises(InputError, match=r"line 2.*day or the month first.*day_first"):
        read(text)
    assert str(read(text, day_first=True).day_zero) == "2024-02-01"
    assert read(text, day_first=False, flow=False).first.tolist() == [0, 31, 60]


def test_doubtful_series(read):
    with pytest.warns(EpitwinWarning, match="sounds like new cases"):
        read("day,new_cases\n0,4\n1,7\n", flow=False)
    with pytest.warns(EpitwinWarning, match="not in whole numbers"):
        assert read("day,cases\n0,4.5\n1,7\n").counts.tolist() == [4.5, 7]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("day,a,b\n0,1,2\n1,3,4\n", {}, "several columns of counts: a, b.*`column`"),
        ("day,confirmed,asymptomatic\n0,1,2\n1,3,4\n", {}, "several columns of counts"),
        ("day,a,b\n0,1,2\n1,3,4\n", {"column": "c"}, "no column named 'c'"),
        ("day,cases\n0,4\n1,-2\n", {"flow": False}, "line 3.*negative"),
        ("day,cases\n0,4\n1,-9\n", {}, "takes back more"),
        ("day,cases\n0,4\n1,many\n2,5\n", {}, "line 3.*not a number"),
        ("day,cases\n0,4\n1,2\n0,5\n", {}, "line 4.*same day as line 2"),
        ("day,cases\n0,4\n0.5,2\n", {}, "line 3.*whole number"),
        ("day,cases\n0,0.01\n1,0.2\n", {}, "shares"),
        ("day,cases\n0,0\n1,0\n", {}, "every count"),
        ("day,cases\n0,4\n", {}, "at least two"),
        ("day,cases\n0,\n1,\n", {}, "no column of counts"),
        ("day,cases\n0,4\n99999,2\n", {}, "50 years"),
        ("day,cases\n0,4\n3,2\n6,1\n", {}, "Set `period`"),
        ("day,cases\n0,4\n3,2\n", {"period": 7}, "only 3 day"),
        ("day,cases\n0,4\n1,2\n", {"start": "2024-01-01"}, "has day numbers"),
        ("date,cases\n2024-01-01,4\n2024-01-02,2\n", {"start": 3}, "has dates"),
        ("day,cases\n0,4\n1,2\n", {"flow": False, "period": 7}, "is a level"),
        ("cases\n4\n\n2\n3\n", {}, "line 4.*empty"),
        ("week,cases\n51,4\n52,2\n1,3\n", {}, "start again"),
    ],
)
def test_refusals(read, text, options, message):
    with pytest.raises(InputError, match=message):
        read(text, **options)


@pytest.mark.parametrize(
    ("name", "column", "total", "peak", "date"),
    [
        ("shanghai_2022_daily", "net_new", 626_805, 27_605, "2022-04-13"),
        ("jilin_2022_daily", "reported_total", 77_447, 4_455, "2022-04-02"),
        ("zika_girardot_2015", None, 1_936, 59, "2015-12-01"),
    ],
)
def test_published_series(data, name, column, total, peak, date):
    cases = read_cases(data / "cases" / f"{name}.csv", flow=True, column=column)
    assert (cases.counts.sum(), cases.counts.max()) == (total, peak)
    assert str(cases.day_zero + cases.first[cases.counts.argmax()]) == date
