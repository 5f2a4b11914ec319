"""From bytes to rows of cells: the encoding, the separator, and the header among the titles."""

import codecs
import csv
import io
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import chain, islice
from typing import IO

from apnea_edge.errors import ApneaEdgeError
from apnea_edge.recordings import limits
from apnea_edge.recordings.labels import plain_name
from apnea_edge.recordings.tables.cells import is_value

Row = list[str]
Meaning = Callable[[str], str | None]  # what a column name stands for, if it is known

HEADER_WITHIN_ROWS = 200
CUT_SHORT = "the file is cut short: its last row is not whole"
_BLOCK_CHARS = 1 << 16
_BATCH_CELLS = 1 << 13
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
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        # Which legacy code page it is cannot be known, but digits are the same in all of them.
        return "cp1252"
    return "utf-8"


class Table:
    """A header, and the rows below it, which can be gone through once."""

    def __init__(self, rows: Iterable[Row], meaning: Meaning) -> None:
        rows = iter(rows)
        head = list(islice(rows, HEADER_WITHIN_ROWS))
        (self.known_columns, *_), at = _find_header(head, meaning)
        if at is None:
            raise ApneaEdgeError(
                "it has no header row; add one that names the columns, such as time,spo2"
                if any(cell.strip() for row in head for cell in row)
                else "the file is empty"
            )
        self.labels = [" ".join(cell.replace("\ufeff", "").split()) for cell in head[at]]
        self.labels[0] = self.labels[0].lstrip("#% ") or self.labels[0]
        at += 1
        if at < len(head) and _is_units(head[at]):
            for column, unit in enumerate(head[at][: len(self.labels)]):
                if unit := unit.strip("()[] "):
                    self.labels[column] += f" ({unit})"
            at += 1
        self.warnings: list[str] = []
        self._first_row = at + 1
        body = head[at:] + list(islice(rows, at))
        self._rows = chain(body, rows)
        filled = [row for row in body if any(map(str.isdigit, "".join(row)))]
        self.sample = [[*row, *[""] * (len(self.labels) - len(row))] for row in filled]

    def batches(self) -> Iterator[tuple[int, list[tuple[str, ...]], list[int]]]:
        """Some rows at a time: the first one's number, the columns, and which lines are empty."""
        number, width = self._first_row, len(self.labels)
        while rows := list(islice(self._rows, 1 + _BATCH_CELLS // width)):
            bare = []
            if set(map(len, rows)) != {width}:
                bare = [at for at, row in enumerate(rows) if not row]
                rows = [_fitted(row, width, number + at) for at, row in enumerate(rows)]
            yield number, list(zip(*rows, strict=True)), bare
            number += len(rows)
            if number > limits.MAX_ROWS:
                raise ApneaEdgeError(f"it has more than {limits.MAX_ROWS:,} rows, the limit")


def _fitted(row: Row, width: int, number: int) -> Row:
    if len(row) <= width:
        return row + [""] * (width - len(row))
    if "".join(row[width:]).strip() and any(map(is_value, row[:width])):
        raise ApneaEdgeError(
            f"row {number} has {len(row)} cells but the header has {width}; "
            "a cell that holds the separator, such as a decimal comma, needs quotes"
        )
    return row[:width]


def _is_units(row: Row) -> bool:
    units = {"s", "sec", "seconds", "ms", "us", "min", "h", "bpm", "g", "mv", "m s2", "percent"}
    return not any(map(is_value, row)) and any(
        "%" in cell or plain_name(cell) in units or cell.startswith(("(", "[")) for cell in row
    )


def _find_header(rows: Sequence[Row], meaning: Meaning) -> tuple[tuple[int, ...], int | None]:
    """The row with the most known names, or else the one as wide as the data; and its merit."""
    widths = Counter(len(row) for row in rows if any(map(is_value, row)))
    usual = max(widths, key=widths.__getitem__, default=0)
    best: tuple[tuple[int, ...], int | None] = ((0, False, 0), None)
    for at, row in enumerate(rows):
        cells = [cell for cell in row if cell.strip()]
        if cells and 2 * sum(map(is_value, cells)) < len(cells) <= limits.MAX_COLUMNS:
            merit = (len(set(map(meaning, cells)) - {None}), len(row) == usual, len(cells))
            if merit > best[0]:
                best = merit, at
    return best


def _split(lines: Iterable[str], separator: str, strict: bool = False) -> Iterator[Row]:
    if separator == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def _separator(lines: Sequence[str], meaning: Meaning) -> str:
    def merit(separator: str) -> tuple[int, ...]:
        return _find_header([next(_split([x], separator), []) for x in lines], meaning)[0]

    text = "".join(lines)
    # A single column is "separated" by something that it does not hold, such as a semicolon.
    best = max((x for x in ";,\t|" if x in text or x == ";"), key=merit)
    if merit(best)[2] <= 1 and (spaced := merit(" "))[1] and spaced > merit(best):
        return " "
    return best


def _blocks(file: IO[str]) -> Iterator[list[str]]:
    """Lines, each with its end, a block at a time."""
    while block := file.read(_BLOCK_CHARS):
        rest = file.readline(limits.MAX_LINE_CHARS)
        if len(rest) == limits.MAX_LINE_CHARS and rest.strip("\0"):
            raise ApneaEdgeError(f"a line is longer than {limits.MAX_LINE_CHARS:,} characters")
        # A power cut leaves zeros where the end of the file should be.
        yield io.StringIO((block + rest).replace("\0", "").replace("\x1a", "")).readlines()


def _whole_lines(
    blocks: Iterable[list[str]], separator: str, warnings: list[str]
) -> Iterator[list[str]]:
    """`blocks` without a last line that stops short of the one before it."""
    before = ""
    for lines in blocks:
        if lines and not lines[-1].endswith("\n"):
            last, before = lines[-1], lines[-2] if len(lines) > 1 else before
            cells = [len(next(_split([line], separator), [])) for line in (last, before)]
            in_quotes = last.count('"') % 2 > before.count('"') % 2
            if any(map(str.isdigit, last)) and (cells[0] < cells[1] or in_quotes):
                warnings.append(CUT_SHORT)
                lines = lines[:-1]
        before = lines[-1] if lines else before
        yield lines


@contextmanager
def open_table(file: IO[bytes], meaning: Meaning) -> Iterator[Table]:
    """The table in a text file. `meaning` tells the header from the rows above it."""
    head = file.read(_BLOCK_CHARS)
    file.seek(0)
    encoding = encoding_of(head)
    start = head[:2048].decode(encoding, "replace").rstrip("\0")
    if sum(map(start.count, "\0\1\2\3\4\5\6\7\x0e\x0f")) > 1 + len(start) / 200:
        raise ApneaEdgeError("it is not a recording in a known format, nor a table of text")
    with io.TextIOWrapper(file, encoding, "replace") as text:
        blocks = _blocks(text)
        first = next(blocks, [])
        warnings: list[str] = []
        try:
            separator = _separator(first[:HEADER_WITHIN_ROWS], meaning)
            lines = chain.from_iterable(_whole_lines(chain([first], blocks), separator, warnings))
            # Strict, or one stray quotation mark would swallow the rows below it.
            table = Table(_split(lines, separator, strict=True), meaning)
            table.warnings = warnings
            yield table
        except csv.Error as error:
            raise ApneaEdgeError(f"a quotation mark is misplaced or left open ({error})") from error
