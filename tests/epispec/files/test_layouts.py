"""One table, saved in the many ways that people save it."""

import bz2
import datetime
import gzip
import io
import lzma
import unicodedata
import zipfile

import openpyxl
import pandas as pd
import pytest

from epispec.errors import EpitwinWarning, InputError
from epispec.files.tables import decode, read_table

pytestmark = pytest.mark.filterwarnings("error")

PLAIN = "person,dose,day\nJosé,1.5,2024-03-14\n007,2,2024-03-15\nNA,1200.25,2024-03-16\n"
HEAD, *ROWS = PLAIN.splitlines()


def zipped(**members):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return packed.getvalue()


def workbook(*sheets):
    book = openpyxl.Workbook()
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    saved = io.BytesIO()
    book.save(saved)
    return saved.getvalue()


CELLS = [
    ["person", "dose", "day"],
    ["José", 1.5, datetime.date(2024, 3, 14)],
    ["007", 2.0, datetime.date(2024, 3, 15)],
    ["NA", 1200.25, datetime.date(2024, 3, 16)],
]
FORMS = {
    "plain": PLAIN,
    "byte-order mark": PLAIN.encode("utf-8-sig"),
    "UTF-16": PLAIN.encode("utf-16"),
    "UTF-16 with no mark": PLAIN.encode("utf-16-be"),
    "UTF-32": PLAIN.encode("utf-32"),
    "separate accents": unicodedata.normalize("NFD", PLAIN),
    "CRLF": PLAIN.replace("\n", "\r\n"),
    "CR": PLAIN.replace("\n", "\r"),
    "no last line end": PLAIN.strip(),
    "tabs": PLAIN.replace(",", "\t"),
    "spaces": PLAIN.replace(",", " "),
    "aligned": PLAIN.replace(",", "  \t ").replace("\n", " \n "),
    "bars": PLAIN.replace(",", "|"),
    "decimal commas": PLAIN.replace(",", ";").replace(".", ","),
    "thousands points": PLAIN.replace(",", ";").replace(".", ",").replace("1200", "1.200"),
    "thousands commas": PLAIN.replace("1200.25", '"1,200.25"'),
    "declared separator": "sep=;\n" + PLAIN.replace(",", ";"),
    "padded": PLAIN.replace(",", " , "),
    "quoted": "".join('"' + line.replace(",", '", "') + '"\n' for line in PLAIN.splitlines()),
    "comments": "# made, by hand\n% more\n" + PLAIN.replace("007", '# 5" gap\n007') + "# end",
    "commented header": "# a remark\n# " + PLAIN,
    "title": "Doses in March\n\n" + PLAIN,
    "title right above": "Doses in March, by person\n" + PLAIN,
    "padded title": "Doses,,\n,,\n" + PLAIN,
    "export details": "Exported:,2024-04-01\nBy:,clinic\n\n" + PLAIN,
    "empty rows": PLAIN.replace("\n007", "\n\n , ,\n  \n007") + ",,\n\n",
    "capitals": PLAIN.replace(HEAD, HEAD.upper()),
    "index": f",{HEAD}\n" + "".join(f"{n},{row}\n" for n, row in enumerate(ROWS)),
    "R's row names": f"{HEAD}\n" + "".join(f'"{n}",{row}\n' for n, row in enumerate(ROWS, 1)),
    "empty last column": PLAIN.replace("\n", ",\n"),
    "extra column": f"{HEAD},note\n" + "".join(f'{row},"two\nlines"\n' for row in ROWS),
    "joined files": PLAIN.replace("NA,", HEAD + "\nNA,"),
    "totals": PLAIN + "Total,1203.75,\n",
    "code fence": f"```csv\n{PLAIN}```\n",
    "gzip": gzip.compress(PLAIN.encode()),
    "bzip2": bz2.compress(PLAIN.encode()),
    "xz": lzma.compress(PLAIN.encode()),
    "zip": zipped(**{"a/t.csv": PLAIN, "__MACOSX/a/._t.csv": "x", "README.txt": "x"}),
    "xlsx": workbook(CELLS),
    "xlsx with a title and a margin": workbook([[None, "Doses"], [], *([None, *row] for row in CELLS)]),
}


def check(table):
    assert table.ids("person").tolist() == ["José", "007", "NA"]
    assert table.numbers("dose").tolist() == [1.5, 2, 1200.25]
    assert table.dates("day").tolist() == [datetime.datetime(2024, 3, day) for day in (14, 15, 16)]


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_table(write, form):
    check(read_table(write(FORMS[form]), known=["person", "dose", "day"]))


@pytest.mark.parametrize("form", sorted(FORMS.keys() - {"commented header"}))
def test_a_header_above_values_is_found_without_knowing_its_names(write, form):
    check(read_table(write(FORMS[form])))


def test_a_frame_reads_as_its_file_does():
    frame = pd.DataFrame(CELLS[1:], columns=CELLS[0]).astype({"day": "datetime64[ns]"})
    check(read_table(frame))
    check(read_table(frame.set_index("day")))


def test_a_code_page_is_read_with_a_warning(write):
    with pytest.warns(EpitwinWarning, match="line 2.*Windows-1252.*José"):
        check(read_table(write(PLAIN.encode("cp1252"))))


@pytest.mark.parametrize(
    ("text", "codec"),
    [
        ("Conceição, Müßig", "cp1252"),
        ("Иван, Мария", "cp1251"),
        ("张伟, 王芳", "gbk"),
        ("山田さん, タロウ", "cp932"),
        ("김민준, 이서연", "cp949"),
    ],
)
def test_other_code_pages_are_recognised_aloud(text, codec):
    with pytest.warns(EpitwinWarning, match="code page"):
        assert decode(text.encode(codec), "f") == text


def test_a_stray_byte_leaves_the_rest_as_utf8():
    with pytest.warns(EpitwinWarning):
        assert decode("Zoë, ".encode() + "José".encode("cp1252"), "f") == "Zoë, José"


def test_a_cover_sheet_is_passed_over_aloud(write):
    with pytest.warns(EpitwinWarning, match="only the sheet 'Sheet2'"):
        check(read_table(write(workbook([["Notes"]], CELLS))))


@pytest.mark.parametrize(
    "text",
    [
        "Ann,Bob,NA\nBob,Cy,2\nCy,Ann,3\n",
        "Ann,\nBob,1A\nCy,1B\n",
        "i,j\nj,k\nk,i\n",
        ",1,2\n3,4,5\n6,7,8\n",
        "#1,#2\n#2,#3\n#3,#1\n",
    ],
)
def test_a_first_row_of_data_is_not_taken_for_a_header_a_title_or_a_comment(write, text):
    table = read_table(write(text), known=["i", "j"])
    assert (table.header, len(table)) == (None, 3)


def test_a_comment_that_may_be_a_row_is_skipped_aloud(write):
    with pytest.warns(EpitwinWarning, match="line 3: '#5,6'"):
        assert len(read_table(write("1,2\n3,4\n#5,6\n7,8\n"))) == 3


@pytest.mark.parametrize("middle", ["", "\n\n", "# a\n\n", '"x\ny",3\n'])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_errors_count_every_line_of_the_file(write, middle, end):
    text = "Title\n\nid,n\n" + "a,1\n" * 300 + middle + "b,oops\n"
    with pytest.raises(InputError, match=rf"line {text.count(chr(10))}, column 'n': 'oops'"):
        read_table(write(text.replace("\n", end))).numbers("n")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("# only this\n", "empty"),
        ('a,b\n1,2\n"3,4\n5,6\n', "line 3: a quotation mark"),
        ("a,b\n1,2\n1,2,5\n3,4\n4,5\n", "line 3: this row has more cells"),
        (bytes(range(256)) * 4, "not a text file"),
        (gzip.compress(PLAIN.encode(), mtime=0)[:-9], "cannot be unpacked"),
        (zipped(a=PLAIN, b=PLAIN), "2 data files: 'a' 'b'"),
        (b"\xd0\xcf\x11\xe0 and so on", "Excel"),
        (PLAIN.encode("utf-16")[:-1], "UTF-16"),
    ],
    ids=lambda value: value if isinstance(value, str) else "bytes",
)
def test_what_cannot_be_read_is_refused_with_its_cause(write, content, message):
    with pytest.raises(InputError, match=message):
        read_table(write(content))
