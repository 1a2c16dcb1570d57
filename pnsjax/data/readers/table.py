"""Text tables.

A block of tidy rows goes through NumPy's C parser, which rounds exactly and insists on the number of fields.
Any block that it turns down is read row by row, which forgives more and names the line of what it cannot.
"""

import itertools
import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property, lru_cache, partial
from typing import IO

import numpy as np

from pnsjax.base import limits
from pnsjax.base.errors import InputError
from pnsjax.data.dates import DURATION, INSTANT, Atomic, date_order, parse_durations, parse_instants
from pnsjax.data.readers.astropy_meta import ColumnMeta, TableMeta, parse_meta
from pnsjax.data.readers.columns import SAMPLE, SCALE_KEYS, UNIT_KEYS, WIDTH_KEYS, Columns, Stated
from pnsjax.data.readers.headings import OTHER_UNITS, UNIT_WORDS, is_unit
from pnsjax.data.readers.layout import (
    THOUSANDS,
    Lines,
    find_layout,
    is_row,
    is_value,
    refuse_dotted_thousands,
    split_row,
)
from pnsjax.data.readers.opening import check_rows, size_of
from pnsjax.data.readers.options import Options
from pnsjax.data.readers.text import Text, parse_number

_SWAP_MARKS = str.maketrans(".,", ",.")
_WHOLE = re.compile(r"[+-]?\d{1,19}", re.ASCII)
_SUMMARY = re.compile(r"(?i)(grand |sub)?totals?:?|sum:?|mean:?|average:?")
_KEY_AND_VALUE = re.compile(r"\W*([A-Za-z_ ]+?) ?[:=]\W*?([\w.+/-]+) ?([^\W\d]*)")
# In lower case, since "# NS" is a neutron star.
_IN_A_ROW_OF_UNITS = re.compile(rf"[(\[]?({'|'.join(UNIT_WORDS)}|µs|[kMG]?eV|Hz|counts?|cts?|1|-*)[)\]]?")
_ZONED = re.compile(r":\d\d[.,\d]* ?(?:[Zz]|UTC?|GMT|[+-]\d[\d:]*)$")
_NUMBERED_DATE = re.compile(r"(?<![\d./-])\d\d?[-/.]\d\d?[-/.]\d+(?=\D+\d\d?:)")
_DTYPES = {"whole": "i8", "number": "f8", "count": "f8", "date": "O", "duration": "O", "label": "O"}


class TextTable(Columns):
    def __init__(self, file: IO[bytes], options: Options) -> None:
        self.text = Text(file, options.encoding)
        lines, self._given_order = self._first_lines(), options.date_order
        self._given_mark = options.decimal
        self.described = _ecsv_meta(lines)
        if self.described.columns:
            lines = [(number, line) for number, line in lines if not line.startswith("#")]
        self.layout = layout = find_layout(lines, options.decimal or ("." if self.described.columns else None))
        self.width = len(layout.rows[0])
        named = layout.names or [""] * self.width
        # Fields with neither a name nor values come from separators at the ends of the rows.
        self.fields = [i for i in range(layout.indexed, self.width) if named[i] or any(row[i] for row in layout.rows)]
        self.least = max(i + 1 for i in range(self.width) if any(row[i] for row in layout.rows))
        names = [unicodedata.normalize("NFC", named[i]) or str(n) for n, i in enumerate(self.fields, 1)]
        super().__init__(names, layout.names is not None)
        self.notes += layout.notes
        self.comments = layout.preamble
        self.spaced_header = layout.separator is None and not self.described.columns
        self._commented_rows: set[int] = set()
        self.line_numbers: list[range | np.ndarray] = []
        skipped = [number for number, line in layout.preamble if is_row(line)]
        if skipped and not any(heading.role == "time" for heading in self.headings):
            self.notes.append(f"{len(skipped)} line(s) of text above line {layout.first_line} were skipped")
        self._check_length(file)

    def meta(self, index: int) -> ColumnMeta:
        zoned = _ZONED.search(self.layout.rows[0][self.fields[index]])
        return self.described.columns.get(self.names[index], ColumnMeta(scale="UTC" if zoned else None))

    def extra(self, index: int, *titles: str) -> Stated | None:
        return next((Stated(*self._values[title], title) for title in titles if title in self._values), None)

    @cached_property
    def _values(self) -> dict[str, tuple[np.ndarray, str | None]]:
        """From ECSV's metadata. A time scale or a bin's width may also be in a comment, such as "# TIMESYS = TT"."""
        values = dict(self.described.values)
        for match in filter(None, (_KEY_AND_VALUE.match(line) for _, line in self.comments)):
            key = match[1].lower().replace(" ", "_")
            if key in (*SCALE_KEYS, *WIDTH_KEYS, "scale", "timezone", "time_zone"):
                values[key] = np.array(match[2]), match[3] if is_unit(match[3]) else None
        return values

    def own_unit(self, index: int) -> str | None:
        """From ECSV, from the next column as in "12.5 ms", or from a row of units among the comments."""
        if index + 1 < len(self.fields) and (not self.headed or self.names[index + 1].lower() in UNIT_KEYS):
            typed = {row[self.fields[index + 1]].lower().replace("µ", "u") for row in self.layout.rows}
            if typed & (UNIT_WORDS.keys() | OTHER_UNITS):
                return " ".join(sorted(typed))
        for _, line in self.comments:
            cells = re.sub(r"[#%!,;|]|//", " ", line).split()
            if (
                len(cells) == self.width
                and all(map(_IN_A_ROW_OF_UNITS.fullmatch, cells))
                and is_unit(cell := cells[self.fields[index]])
            ):
                return cell
        return super().own_unit(index)

    @cached_property
    def _date_order(self) -> str | None:
        """From anywhere in the file, as the date that tells may come after midnight."""
        dates = (match[0] for _, lines in self._rows() for line in lines for match in _NUMBERED_DATE.finditer(line))
        return self._given_order or date_order(dates)

    def peek(self, index: int) -> np.ndarray | None:
        cells = [row[self.fields[index]] for row in self.layout.rows]
        kind = self._kind(index, "time")
        # Bad cells are left for `load`, which names their lines.
        good = [cell for cell in cells if is_value(cell)]
        if 2 * len(good) < len(cells):
            return None
        try:
            values = self._converted(good, kind, index, range(len(good)))
        except InputError:
            return None
        values = values - values[0] if kind == "date" else values
        return values / np.timedelta64(1, "s") if values.dtype.kind == "m" else values.astype(float)

    def place(self, row: int) -> str:
        return f"line {next(itertools.islice(itertools.chain(*self.line_numbers), row, None))}"

    def fetch(self, kinds: Mapping[int, str]) -> dict[int, np.ndarray]:
        kinds = {index: self._kind(index, kind) for index, kind in kinds.items()}
        for index in (index for index, kind in kinds.items() if kind in ("count", "number") and not self._given_mark):
            refuse_dotted_thousands(self.layout, self.fields[index], kinds[index] == "count")
        parts: dict[int, list[np.ndarray]] = {index: [] for index in kinds}
        self.line_numbers, count = [], 0
        for numbers, lines in self._rows():
            block = self._quickly(numbers, lines, kinds)
            if block is None:
                kept = [(number, line) for number, line in zip(numbers, lines, strict=True) if is_row(line)]
                if not kept:
                    continue
                numbers, lines = [number for number, _ in kept], [line for _, line in kept]
                block = self._carefully(numbers, lines, kinds)
            for index, values in block.items():
                parts[index].append(values)
            self.line_numbers.append(numbers if isinstance(numbers, range) else np.array(numbers))
            check_rows(count := count + len(lines))
            last = numbers[-1], lines[-1]
        if any(_SUMMARY.fullmatch(cell) for cell in split_row(last[1], self.layout.separator)):
            raise InputError(f"line {last[0]} sums up the table and is not data; remove it")
        self.notes += self.text.notes
        if skipped := self._commented_rows:
            self.notes.append(
                f"{len(skipped):,} row(s) that begin with a comment mark were skipped, the first on line {min(skipped)}"
            )
        loaded = {index: np.concatenate(parts.pop(index)) for index in kinds}
        return {index: values.view(Atomic) if kinds[index] == "date" else values for index, values in loaded.items()}

    def _first_lines(self) -> Lines:
        lines: Lines = []
        rows = 0
        for first, block in self.text.blocks():
            for number, line in enumerate(block.split("\n"), first):
                if line.strip() and (rows < SAMPLE // 10 or is_row(line)):
                    lines.append((number, line))
                    rows += is_row(line)
                    if rows == SAMPLE:
                        return lines
        return lines

    def _check_length(self, file: IO[bytes]) -> None:
        """Counting lines is far quicker than parsing them, so a table that is too long is refused first."""
        if size_of(file) > 2 * limits.MAX_EVENTS:
            for first, block in self.text.blocks():
                check_rows(first + block.count("\n") - self.layout.first_line)

    def _kind(self, index: int, wanted: str) -> str:
        if wanted != "time":
            return wanted
        cells = [row[self.fields[index]] for row in self.layout.rows]
        for kind, pattern in (("date", INSTANT), ("duration", DURATION)):
            if 2 * sum(bool(pattern.fullmatch(cell)) for cell in cells) > len(cells):
                return kind
        return "whole" if all(_WHOLE.fullmatch(_ungrouped(cell, self.layout.decimal)) for cell in cells) else "number"

    def _rows(self) -> Iterator[tuple[Sequence[int], list[str]]]:
        """Blocks of lines below the header, with their numbers, and without comments or empty lines."""
        for first, block in self.text.blocks():
            skip = max(self.layout.first_line - first, 0)
            lines = block.removesuffix("\n").split("\n")[skip:]
            numbers: Sequence[int] = range(first + skip, first + skip + len(lines))
            if "" in lines or any(mark in block for mark in ("#", "%", "//", "!", "`")):
                keep = [line[:1].isdigit() or is_row(line) for line in lines]
                dropped = itertools.compress(zip(numbers, lines, strict=True), (not own for own in keep))
                self._commented_rows |= {number for number, line in dropped if self._is_commented_row(line)}
                numbers, lines = (list(itertools.compress(numbers, keep)), list(itertools.compress(lines, keep)))
            if lines:
                yield numbers, lines

    def _is_commented_row(self, line: str) -> bool:
        """Whether it has values wherever the first row has; a spreadsheet shows a value that is too wide as ####."""
        cells = split_row(line, self.layout.separator)
        pairs = zip(cells, self.layout.rows[0], strict=False)
        return len(cells) == self.width and all(
            is_value(cell.lstrip("#%!/ ")) or cell.startswith("###") and not cell.strip("#")
            for cell, usual in pairs
            if is_value(usual)
        )

    def _quickly(
        self, numbers: Sequence[int], lines: list[str], kinds: Mapping[int, str]
    ) -> dict[int, np.ndarray] | None:
        separator, swap = self.layout.separator, self.layout.decimal == ","
        joined = "\n".join(lines)
        if "#" in joined or joined.isspace() or (swap and separator == ",") or joined.count('"') % 2:
            return None
        if swap:
            lines = joined.translate(_SWAP_MARKS).split("\n")
        types = {self.fields[index]: _DTYPES[kind] for index, kind in kinds.items()}
        dtype = np.dtype([(str(field), types.get(field, "U1")) for field in range(self.width)])
        try:
            rows = np.loadtxt(lines, dtype, comments=None, delimiter=separator, quotechar='"', ndmin=1)
        except ValueError:
            return None
        if len(rows) != len(lines):
            return None
        block = {}
        for index, kind in kinds.items():
            values = rows[str(self.fields[index])]
            if _DTYPES[kind] == "O":
                cells = [cell.translate(_SWAP_MARKS) for cell in values] if swap else values.tolist()
                try:
                    values = self._converted(cells, kind, index, numbers)
                except InputError:
                    return None
            elif not np.isfinite(values).all():
                return None
            block[index] = values.copy()
        return block

    def _carefully(self, numbers: Sequence[int], lines: list[str], kinds: Mapping[int, str]) -> dict[int, np.ndarray]:
        rows = []
        for number, line in zip(numbers, lines, strict=True):
            row = split_row(line, self.layout.separator)
            if line.count('"') % 2 and re.search(r'(^|[,;|\s])"[^"]*$', line):
                raise InputError(f"line {number} leaves a quote open; a cell cannot run over several lines")
            if len(row) < self.least or any(row[self.width :]):
                cause = "the row is cut short or damaged"
                raise InputError(f"line {number} has {len(row)} field(s), not {self.least}; {cause}: {line[:60]!r}")
            rows.append(row + [""] * (self.width - len(row)))
        return {
            index: self._converted([row[self.fields[index]] for row in rows], kind, index, numbers)
            for index, kind in kinds.items()
        }

    def _converted(self, cells: list[str], kind: str, index: int, numbers: Sequence[int]) -> np.ndarray:
        def where(row: int) -> str:
            return f"line {numbers[row]}: column {self.names[index]!r}"

        if kind == "date":
            try:
                return parse_instants(
                    cells, where, self._date_order if any(map(_NUMBERED_DATE.match, cells[:1])) else None
                )
            except InputError as error:
                raise InputError(f"{error}{'; set the date_order option' * ('either way' in str(error))}") from None
        if kind == "duration":
            return parse_durations(cells, where)
        if kind == "label":
            labels = list(map(_label, cells))
            if "" in labels:
                raise InputError(f"{where(labels.index(''))} is empty")
            return np.array(labels, object)
        # A lone 1,234 among fractions such as 1.233 is more likely a slip than a thousand times larger.
        mark = self.layout.decimal
        fractions = [cell for cell in cells if mark in cell]
        if kind == "count" or not fractions or any(_ungrouped(cell, mark) != cell for cell in fractions):
            cells = [_ungrouped(cell, mark) for cell in cells]
        if kind == "whole" and all(_WHOLE.fullmatch(cell) and abs(int(cell)) < 2**63 for cell in cells):
            return np.array([int(cell) for cell in cells], np.int64)
        return np.array([self._number(cell, partial(where, row)) for row, cell in enumerate(cells)])

    def _number(self, cell: str, where: Callable[[], str]) -> float:
        mark = self.layout.decimal
        try:
            return parse_number(cell.translate(_SWAP_MARKS) if mark == "," else cell, "")
        except InputError:
            hint = f" with the decimal mark {mark!r}" if mark.translate(_SWAP_MARKS) in cell else ""
            hint = " or a date and time" if ":" in cell else hint
            cause = f"is {cell[:60]!r}, not a finite number{hint}" if cell else "is empty"
            raise InputError(f"{where()} {cause}") from None


def _ecsv_meta(lines: Lines) -> TableMeta:
    if not (lines and re.match(r"#\s*%ECSV", lines[0][1])):
        return TableMeta()
    header = itertools.takewhile(lambda line: line.startswith("#"), (line for _, line in lines[1:]))
    return parse_meta("\n".join(line[2:] for line in header if not line.startswith("##")))


def _ungrouped(cell: str, decimal: str) -> str:
    """Without its thousands separators."""
    match = THOUSANDS.fullmatch(cell)
    return cell.replace(match[1], "") if match and match[1] != decimal else cell


@lru_cache(maxsize=256)  # which also makes equal labels one object
def _label(cell: str) -> str:
    return unicodedata.normalize("NFC", cell.strip(' \t\0"'))
