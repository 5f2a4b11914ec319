"""Rows of cells from any source, with the header found among the titles above the data."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain, islice

from apnea_edge.errors import ApneaEdgeError
from apnea_edge.recordings import limits
from apnea_edge.recordings.channel_names import plain_name
from apnea_edge.recordings.tables.cells import is_value

Row = list[str]
Meaning = Callable[[str], str | None]  # what a column name stands for, if it is known
Batch = tuple[Sequence[Sequence[str]], list[int]]  # columns, and which rows were empty lines

HEADER_WITHIN_ROWS = 200
_BATCH_CELLS = 1 << 12


class Table:
    """A header, and the rows below it, which can be gone through once."""

    def __init__(self, rows: Iterable[Row], meaning: Meaning) -> None:
        rows = iter(rows)
        head = list(islice(rows, HEADER_WITHIN_ROWS))
        (self.known_columns, *_), at = find_header(head, meaning)
        if at is None:
            raise ApneaEdgeError(
                "it has no header row; add one that names the columns, such as time,spo2"
                if any(cell.strip() for row in head for cell in row)
                else "the file is empty"
            )
        self.labels = [" ".join(cell.replace("\ufeff", "").split()) for cell in head[at]]
        del self.labels[limits.MAX_COLUMNS :]
        self.labels[0] = self.labels[0].lstrip("#% ") or self.labels[0]
        at += 1
        if at < len(head) and _is_units(head[at]):
            for column, unit in enumerate(head[at][: len(self.labels)]):
                if unit := unit.strip("()[] "):
                    self.labels[column] += f" ({unit})"
            at += 1
        self.warnings: list[str] = []
        self._number = at + 1
        body = head[at:] + list(islice(rows, at))
        self._rows = chain(body, rows)
        filled = [row for row in body if any(map(str.isdigit, "".join(row)))]
        self.sample = [[*row, *[""] * (len(self.labels) - len(row))] for row in filled]

    def batches(self) -> Iterator[tuple[int, Batch]]:
        """Some rows at a time, each time with the number of the first."""
        for batch in self._batches():
            yield self._number, batch
            self._number += len(batch[0][0])
            if self._number > limits.MAX_ROWS:
                raise ApneaEdgeError(f"it has more than {limits.MAX_ROWS:,} rows, the limit")

    def _batches(self) -> Iterator[Batch]:
        return self._columns(self._rows)

    def _columns(self, source: Iterator[Row]) -> Iterator[Batch]:
        width = len(self.labels)
        while rows := list(islice(source, 1 + _BATCH_CELLS // width)):
            bare = []
            if set(map(len, rows)) != {width}:
                bare = [at for at, row in enumerate(rows) if not row]
                rows = [_fitted(row, width, self._number + at) for at, row in enumerate(rows)]
            yield list(zip(*rows, strict=True)), bare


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


def find_header(rows: Sequence[Row], meaning: Meaning) -> tuple[tuple[int, ...], int | None]:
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
