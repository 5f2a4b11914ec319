"""A table in a text file, in any encoding and with any separator."""

import codecs
import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import IO

from apnea_edge.errors import ApneaEdgeError
from apnea_edge.recordings import limits
from apnea_edge.recordings.tables.table import (
    HEADER_WITHIN_ROWS,
    Batch,
    Meaning,
    Row,
    Table,
    find_header,
)

CUT_SHORT = "the file is cut short: its last row is not whole"
_BLOCK_CHARS = 1 << 14
_HEAD_BYTES = 1 << 16
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def encoding_of(head: bytes) -> str:
    """The encoding of a text that begins with `head`."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[0:400:2].count(0), head[1:400:2].count(0)
    if max(even, odd) > len(head[:400]) / 4 > 10 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    text = codecs.getincrementaldecoder("utf-8")("replace").decode(head)
    beyond_ascii = len(text) - len(text.encode("ascii", "ignore"))
    # Which legacy code page it is cannot be known, but digits are the same in all of them.
    return "cp1252" if 3 * text.count("\ufffd") > beyond_ascii else "utf-8"


def _split(lines: Iterable[str], separator: str, strict: bool = False) -> Iterator[Row]:
    if separator == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def _separator(lines: Sequence[str], meaning: Meaning) -> str:
    """The separator under which the first lines have the best header."""

    def merit(separator: str) -> tuple[int, ...]:
        return find_header([next(_split([x], separator), []) for x in lines], meaning)[0]

    text = "".join(lines)
    merits = {separator: merit(separator) for separator in ";,\t|" if separator in text}
    if max(merits.values(), default=(0, 0, 0))[2] <= 1:
        # A single column, perhaps with decimal commas, or columns that only spaces set apart.
        merits = {";": merit(";")} | merits
        if (spaced := merit(" "))[1]:
            merits[" "] = spaced
    return max(merits, key=merits.__getitem__)


def _blocks(file: IO[str]) -> Iterator[str]:
    """Whole rows, a block at a time. A quoted cell may hold line ends."""
    while block := file.read(_BLOCK_CHARS):
        parts, quotes, room = [block], block.count('"'), limits.MAX_LINE_CHARS
        while room and (len(parts) == 1 or quotes % 2) and (line := file.readline(room)):
            parts.append(line)
            quotes, room = quotes + line.count('"'), room - len(line)
        if not room and not parts[-1].endswith(("\n", "\0")):
            parts.append(file.readline(limits.MAX_LINE_CHARS))
            if len(parts[-1]) == limits.MAX_LINE_CHARS:
                raise ApneaEdgeError(f"a line is longer than {limits.MAX_LINE_CHARS:,} characters")
        block = "".join(parts).rstrip("\0\x1a")
        # A power cut leaves zeros in place of the last rows, and a logger may go on after them.
        yield re.sub("\0\0+", "\n", block).replace("\0", "") if "\0" in block else block


class _TextTable(Table):
    def __init__(self, blocks: Iterator[str], meaning: Meaning) -> None:
        first = next(blocks, "")
        while first.count("\n") < HEADER_WITHIN_ROWS + 20 and len(first) < 16 * _BLOCK_CHARS:
            if not (more := next(blocks, "")):
                break
            first += more
        self._blocks, self._cut_short = blocks, False
        self._separator = _separator(
            first.split("\n", HEADER_WITHIN_ROWS)[:HEADER_WITHIN_ROWS], meaning
        )
        super().__init__(self._parse(first), meaning)

    def _parse(self, block: str) -> Iterator[Row]:
        whole, _, last = block.rpartition("\n")
        if any(map(str.isdigit, last)):
            before = whole.rpartition("\n")[2]
            cells = [len(next(_split([line], self._separator), [])) for line in (last, before)]
            if cells[0] < cells[1] or last.count('"') % 2 > before.count('"') % 2:
                block, self._cut_short = whole, True
        # Strict, or one stray quotation mark would swallow the rows below it.
        return _split(io.StringIO(block), self._separator, strict=True)

    def _batches(self) -> Iterator[Batch]:
        yield from super()._batches()
        separator, step = self._separator, len(self.labels) + 1
        for block in self._blocks:
            # Without quotes, one split is twice as fast as `csv`. Each line end becomes a cell of
            # its own, and their places show whether every row is as wide as the header.
            if not ('"' in block or separator == " " or "\n\n" in block) and block[-1:] == "\n":
                cells = block.replace("\n", f"{separator}\n{separator}").split(separator)
                rows = block.count("\n")
                if len(cells) == rows * step + 1 and cells[step - 1 :: step].count("\n") == rows:
                    yield [cells[at:-1:step] for at in range(step - 1)], []
                    continue
            yield from self._columns(self._parse(block))
        if self._cut_short:
            self.warnings.append(CUT_SHORT)


@contextmanager
def open_table(file: IO[bytes], meaning: Meaning) -> Iterator[Table]:
    """The table in a text file. `meaning` tells the header from the rows above it."""
    head = file.read(_HEAD_BYTES)
    file.seek(0)
    encoding = encoding_of(head)
    start = head[:2048].decode(encoding, "replace").rstrip("\0")
    if sum(map(start.count, "\0\1\2\3\4\5\6\7\x0e\x0f")) > 1 + len(start) / 200:
        raise ApneaEdgeError("it is not a recording in a known format, nor a table of text")
    with io.TextIOWrapper(file, encoding, "replace") as text:
        try:
            yield _TextTable(_blocks(text), meaning)
        except csv.Error as error:
            raise ApneaEdgeError(f"a quotation mark is misplaced or left open ({error})") from error
