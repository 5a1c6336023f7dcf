"""Files that are too large, too deep or plain noise are refused, and raise nothing but InputError."""

import contextlib
import gzip
import io
import zipfile

import pytest
from hypothesis import given
from hypothesis import strategies as st

from epispec.errors import InputError
from epispec.files.tables import limits, read_table
from tests.epispec.files.test_layouts import CELLS, FORMS, workbook, zipped
from tests.generating import examples

pytestmark = pytest.mark.filterwarnings("ignore::epispec.errors.EpitwinWarning")
FUZZ = examples(200)
PIECES = [
    *',;\t |\n\n\r"#%-.:é\0\ufeff\xa0\x0c',
    *("0", "1", "2", "007", "1.5", "1,234", "1e400", "9" * 20, "a", "b", "NA", "Total", "sep=;"),
    *("2024-01-31", "1/2/2024", "08:00", "source", "target", "weight", "time", "id"),
]


def mutations(samples):
    """Sound files with a few stretches replaced."""

    def mutate(data, edits):
        for place, length, piece in edits:
            start = place % (len(data) + 1)
            data = data[:start] + piece + data[start + length :]
        return data

    piece = st.one_of(st.sampled_from([b"", *(piece.encode() for piece in PIECES)]), st.binary(max_size=2))
    edits = st.lists(st.tuples(st.integers(0, 5000), st.integers(0, 6), piece), min_size=1, max_size=4)
    return st.builds(
        mutate, st.sampled_from([s.encode() if isinstance(s, str) else s for s in samples]), edits
    )


NOISE = st.lists(st.sampled_from(PIECES), max_size=30).map(lambda pieces: "".join(pieces).encode())


@FUZZ
@given(st.one_of(NOISE, mutations(FORMS.values()), st.binary(max_size=40)))
def test_any_bytes_give_a_sound_table_or_an_input_error(write, content):
    try:
        table = read_table(write(content), known=["id", "person"])
    except InputError:
        return
    assert len(table.names) == table.width > 0
    for column in range(table.width):
        assert len(table.text(column)) == len(table)
        for read in (table.ids, table.numbers, table.dates):
            with contextlib.suppress(InputError):
                assert len(read(column)) == len(table)


def test_a_file_too_large_is_refused_unread(tmp_path):
    path = tmp_path / "huge.csv"
    with path.open("wb") as file:
        file.truncate(limits.FILE_BYTES + 1)
    with pytest.raises(InputError, match="larger than the limit"):
        read_table(path)


@pytest.mark.parametrize(
    "pack", [gzip.compress, lambda data: zipped(a=data), lambda data: zipped(**{"xl/workbook.xml": data})]
)
def test_unpacking_stops_at_the_limit(write, monkeypatch, pack):
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 100_000)
    with pytest.raises(InputError, match="unpacks to more than"):
        read_table(write(pack(b"1,2\n" * 500_000)))


def test_archives_within_archives_are_limited(write):
    data = b"1,2\n"
    for _ in range(limits.ARCHIVE_DEPTH):
        data = gzip.compress(data)
    assert len(read_table(write(data))) == 1
    with pytest.raises(InputError, match="packed more than"):
        read_table(write(gzip.compress(data)))


@pytest.mark.parametrize(
    "text",
    ["x" * 2_000_000, "1," * 30_000 + "\n", "1,2\n" * 5000 + "1," * 15_000 + "1\n"],
    ids=["line", "columns", "ragged"],
)
def test_absurd_shapes_are_refused(write, text):
    with pytest.raises(InputError, match="limit"):
        read_table(write(text))


def test_a_workbook_may_not_define_entities(write):
    archive = zipfile.ZipFile(io.BytesIO(workbook(CELLS)))
    parts = {name: archive.read(name) for name in archive.namelist()}
    parts["xl/sharedStrings.xml"] = b'<!DOCTYPE sst [<!ENTITY a "aaaa">]><sst>&a;</sst>'
    with pytest.raises(InputError, match="DOCTYPE"):
        read_table(write(zipped(**parts)))
