"""Opening a user's file: its size, its encoding and its line ends. Every reader starts here."""

import codecs
import contextlib
import difflib
import re
import stat
from collections.abc import Iterable, Iterator
from pathlib import Path

from tmf.base import limits
from tmf.base.errors import TmfError
from tmf.base.files import PathLike, as_path, reporting

WESTERN = "cp1252"
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16, whose mark it starts with
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_PAGES_WITH_OHM = ("cp932", "gb18030", "cp949", "cp950", "cp1253", "mac_roman", "cp437")
_OHM = re.compile(r"(?<!\w)[kMm]?[Ω\u2126](?![\w\ufffd])")
_ARCHIVES = {
    b"PK\x03\x04": "a zip archive or a spreadsheet",
    b"\xd0\xcf\x11\xe0": "a spreadsheet or another Office document",
    b"\x1f\x8b": "compressed with gzip",
    b"SQLite format": "an SQLite database",
}


def checked(path: PathLike, limit: int, what: str) -> Path:
    """The path of a regular file of 1 to `limit` bytes. `what` is the kind of file, for a message."""
    file = as_path(path, f"The {what}")
    with reporting(f"open the {what}", file):
        status = file.stat()
    if not stat.S_ISREG(status.st_mode):
        raise TmfError(f"{file} is a folder, a pipe or a device. Give the path of a {what}.")
    limits.check(status.st_size, limit, f"bytes in {file}", f"Save only the part that you need as a {what} of its own.")
    if not status.st_size:
        raise TmfError(f"The {what} {file} is empty.")
    return file


@contextlib.contextmanager
def blamed(file: Path) -> Iterator[None]:
    """Put the file's name before any refusal, and make a failure to read it into one."""
    with reporting("read", file):
        try:
            yield
        except TmfError as error:
            raise type(error)(f"{file}: {error}") from None


def head(file: Path) -> bytes:
    """Enough of the start of a file to tell its format."""
    with file.open("rb") as stream:
        return stream.read(1024)


def check_unpacked(start: bytes, advice: str) -> None:
    """Refuse a file that starts like an archive, a spreadsheet or a database."""
    for magic, kind in _ARCHIVES.items():
        if start.startswith(magic):
            raise TmfError(f"The file is {kind}. {advice}")


def marked_encoding(raw: bytes) -> str | None:
    """The encoding that a byte-order mark declares, or that the zero bytes of UTF-16 give away."""
    for mark, encoding in _MARKS.items():
        if raw.startswith(mark):
            return encoding
    even, odd = raw[0:400:2], raw[1:400:2]
    for zeros, others, encoding in (odd, even, "utf-16-le"), (even, odd, "utf-16-be"):
        if 2 * zeros.count(0) > len(zeros) and 10 * others.count(0) < len(others):
            return encoding
    return None


def _unmarked_encoding(start: bytes) -> str:
    """For text that is not clean UTF-8. These all agree on ASCII, so a wrong one can spoil a name but not a number."""
    mixed = start.decode("utf-8", "replace")
    if len(re.findall("[^\0-\x7f]", mixed)) > 2 * mixed.count("\ufffd") + 1 or _OHM.search(mixed):
        return "utf-8"  # with a stray byte
    return next((page for page in _PAGES_WITH_OHM if _OHM.search(start.decode(page, "replace"))), WESTERN)


def decode(raw: bytes, encoding: str | None = None) -> tuple[str, str]:
    """The text of a file with Unix line ends, and the encoding that it was read in."""
    check_unpacked(raw, "Unpack it, or export it as plain text.")
    encoding = encoding or marked_encoding(raw)
    try:
        text = raw.decode(encoding or "utf-8")
    except (LookupError, TypeError):
        raise TmfError(f"encoding is {encoding!r}. Give the name of one, such as 'cp1252' or 'shift_jis'.") from None
    except ValueError as error:
        if encoding:
            raise TmfError(f"The file is damaged, or is not {encoding} text: {error}.") from None
        encoding = _unmarked_encoding(raw[:100_000])
        text = raw.decode(encoding, "replace")
    text = re.sub(r"\r\r\n|\r\n?", "\n", text) if "\r" in text else text
    text = text.replace("\ufeff", "").removesuffix("\x1a")  # DOS programs end a file with Ctrl-Z
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise TmfError(f"Line {line} holds a zero byte, so the file is damaged or is not text.")
    return text, encoding or "utf-8"


def listing(names: Iterable[str], most: int = 60) -> str:
    """Names for a message, cut short if there are very many."""
    shown = [name if len(name) <= 100 else name[:100] + "…" for name in names]
    return ", ".join(shown[:most]) + (f" and {len(shown) - most} more" if len(shown) > most else "")


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest of the `known` words, or nothing if none is near."""
    folded = {name.casefold(): name for name in known}
    near = difflib.get_close_matches(word[:100].casefold(), list(folded)[:1000], 1)
    return f" Did you mean {folded[near[0]]!r}?" if near else ""
