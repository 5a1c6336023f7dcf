"""From bytes to text: byte-order marks, UTF-16 and Windows code pages.

charset-normalizer (3.5) does not serve: a table has few words that are not ASCII, and it takes Portuguese and
Russian names for Windows-1250, and Chinese ones for Korean.
"""

import codecs
import contextlib
import re

from epispec.errors import InputError, warn

_MARKS = (
    (codecs.BOM_UTF32_LE, "UTF-32"),
    (codecs.BOM_UTF32_BE, "UTF-32"),
    (codecs.BOM_UTF16_LE, "UTF-16"),
    (codecs.BOM_UTF16_BE, "UTF-16"),
)
# The five bytes that Windows-1252 leaves open keep their own code, so different ids never become one.
_WESTERN = "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(256))
_STRAY = {0xDC00 + byte: _WESTERN[byte] for byte in range(128, 256)}
_SCRIPTS = {
    "cp1251": ("Windows-1251 (Cyrillic)", "«?(?:[А-ЯЁІЇЄ]?[а-яёіїє]+|[А-ЯЁІЇЄ]+)»?|[№–—]"),
    "euc_kr": ("Windows-949 (Korean)", "[가-힣]+"),
    "gb2312": ("Windows-936 (Chinese)", "[\u4e00-\u9fff\u3000-\u303f\uff01-\uff5e·à-ü]+"),
    "cp932": ("Windows-932 (Japanese)", "[\u4e00-\u9fff\u3000-\u30ff\uff01-\uff5e]+"),
    "gbk": ("Windows-936 (Chinese)", "[\u4e00-\u9fff\u3000-\u303f\uff01-\uff5e·]+"),
}
"""Code pages in the order that they are tried, with what a word in each looks like."""


def from_encoding(data: bytes, encoding: str, name: str) -> bytes:
    """Text in the encoding that the user names, as Unicode. What is plainly Unicode already stays as it is."""
    try:
        b"text".decode(encoding, "ignore")
    except (LookupError, TypeError, ValueError):
        raise InputError(
            f'encoding = {encoding!r}: there is no such encoding. Give one such as "cp1252", "cp1250" or "gbk".'
        ) from None
    if data.startswith((codecs.BOM_UTF8, *(mark for mark, _ in _MARKS))):
        return data
    with contextlib.suppress(UnicodeDecodeError):
        if b"\0" not in data and not data.decode().isascii():
            return data
    try:
        return data.decode(encoding).encode()
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(f"{name}, line {line}: this is not {encoding}. Set another `encoding`.") from None


def decode(data: bytes, name: str, has_option: bool = False) -> str:
    """The text of a file. Bytes that are not Unicode are read in a code page, with a warning."""
    if encoding := _wide_encoding(data):
        try:
            return data.decode(encoding).lstrip("\ufeff")
        except UnicodeDecodeError as error:
            raise InputError(
                f"{name} starts as {encoding} but breaks off at byte {error.start:,}. Save it again as UTF-8."
            ) from None
    data = data.removeprefix(codecs.BOM_UTF8)
    if len(re.findall(rb"[\x00-\x08\x0e-\x19]", data[:4096])) > 2 + len(data[:4096]) // 50:
        raise InputError(f"{name} is not a text file. Save it as text in UTF-8; a table may also be xlsx.")
    try:
        return data.decode()
    except UnicodeDecodeError as error:
        first = error.start
    text, page = _in_code_page(data)
    line = len(data[: first + 1].splitlines())
    word = re.search(r"[^\s,;\"]{0,20}[^\x00-\x7f][^\s,;\"]{0,20}", text[max(0, first - 20) : first + 40])
    example = f", which gives {word[0]!r}" if word else ""
    advice = "If that is wrong, save the file as UTF-8."
    if has_option:
        advice = (
            f'To confirm that, set encoding = "cp{page[8:].split()[0]}"; if it is wrong, name the right one.'
        )
    warn(f"{name}, line {line}: this is not UTF-8, so it was read in the {page} code page{example}. {advice}")
    return text


def as_utf8(data: bytes, name: str, has_option: bool = False) -> bytes:
    """The same text in UTF-8, with every line end a line feed, and no NULs or closing Ctrl-Z."""
    if not data.isascii() or b"\0" in data:
        data = decode(data, name, has_option).replace("\0", "").replace("\ufeff", "").encode()
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data.removesuffix(b"\x1a")


def _in_code_page(data: bytes) -> tuple[str, str]:
    """The text in the likeliest Windows code page, and that page's name."""
    text = data.decode(errors="surrogateescape")
    if not re.search("[\udc80-\udcff]{2}|\udc83.\udc83", text):  # single letters, perhaps astray in UTF-8
        return text.translate(_STRAY), "Windows-1252"
    if re.search(rb"[\x80-\xff]{3}|\x83.\x83", data):  # Western words have few accents in a row
        for codec, (name, plausible) in _SCRIPTS.items():
            with contextlib.suppress(UnicodeDecodeError):
                text = data.decode(codec)
                words = re.findall(r"[^\x00-\x7f]+", text)
                if sum(bool(re.fullmatch(plausible, word)) for word in words) > 0.8 * len(words):
                    return text, name
    return data.decode("latin-1").translate(dict(enumerate(_WESTERN))), "Windows-1252"


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[0:4096:2], data[1:4096:2]
    if odd.count(0) > 0.6 * len(odd) and even.count(0) < 0.1 * len(even):
        return "UTF-16-LE"
    if even.count(0) > 0.6 * len(even) and odd.count(0) < 0.1 * len(odd):
        return "UTF-16-BE"
    return None
