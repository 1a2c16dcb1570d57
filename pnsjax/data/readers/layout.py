"""The layout of a text table, judged from its first lines: separator, decimal mark, header and first row."""

import csv
import dataclasses
import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from pnsjax.base.errors import InputError
from pnsjax.data.dates import DATE, DURATION, INSTANT, year_before_time
from pnsjax.data.readers.headings import UNIT_WORDS, is_fraction, is_unit, names_a_clock, parse_heading
from pnsjax.data.readers.text import COMMENT, NUMBER

_FILL = re.compile(r'[\s,;|"]*|[\s,;|:+]*[-=_]{3}[-=_\s,;|:+]*')  # an empty row, or a ruled line
_REMARK = re.compile(r'(?<=[\d.])\s+#[^"]*$|\s#\s[^",;\t|]*$')
_NUMBER_SIGN = re.compile(r"\s*#\s*\d+\s*")  # after a name, as in Tank #2, it is no comment
_SPACED_DATE = re.compile(
    rf"(?<![\w.\"])(?!\d{{8}} ){DATE},? \d\d?:\d\d\S*(?: [AaPp][Mm])?(?: (?:UTC|GMT|[+-]\d\d:\d\d))?(?!\S)"
    r'|(?<![\w."])-?\d+ days?,? \+?\d\d?:\d\d\S*'
)
_DATE_APART = re.compile(rf'(?<![\w.])(?!\d{{8}}\W)({DATE})"?\s*[,;|\t]\s*"?(?=\d\d?:\d\d)')  # from its time of day
_DASH = re.compile(r"[(\[]?(?:[-–—]*|1|#)[)\]]?")  # stands for no unit
THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}([,.'’ \u2009\u202f])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 or 1.234: a fraction, or thousands
_COMMA_NUMBER = re.compile(r"[+-]?\d+(,\d+)?([eE][+-]?\d+)?")
_MISSING = re.compile(r"(?i)[+-]?(nan|inf|infinity)|n/?a|null|none|#\S+|[-?]+")
_UNLIKELY_GAP = 20  # times the mean of the next ten gaps; between random events, one in 60,000 is as long
Lines = list[tuple[int, str]]


@dataclass(frozen=True)
class Layout:
    """separator: None for runs of spaces or tabs.
    names: one for each field of a row, or None if there is no header.
    first_line: the number of the line at which the rows start.
    rows: the cells of the first rows that have the usual width.
    preamble: the lines above the rows, other than the header.
    indexed: whether the first field only numbers the rows.
    """

    separator: str | None
    decimal: str
    names: list[str] | None
    first_line: int
    rows: list[list[str]]
    preamble: Lines
    indexed: bool = False
    notes: tuple[str, ...] = ()


def is_row(line: str) -> bool:
    return not (COMMENT.match(line) or _FILL.fullmatch(line))


def split_row(line: str, separator: str | None) -> list[str]:
    """The cells of a row of data, without a comment at its end."""
    if "#" in line:
        bare = _REMARK.sub("", line)
        numbered = separator and _NUMBER_SIGN.fullmatch(line[len(bare) :]) and not is_value(_split(bare, separator)[-1])
        line = line if numbered else bare
    if ":" in line:
        line = year_before_time(line)
        line = _DATE_APART.sub(r"\1 ", line) if separator else _SPACED_DATE.sub(r'"\g<0>"', line)
    return _split(line, separator)


def _split(line: str, separator: str | None) -> list[str]:
    if '"' not in line:
        return [cell.strip() for cell in line.split(separator)]
    if separator is None:
        return [a or b for a, b in re.findall(r'"([^"]*)"|(\S+)', line)]
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
    except csv.Error:
        return [line]


def is_value(cell: str) -> bool:
    return bool(NUMBER.fullmatch(cell.replace(",", "."))) or any(
        k.fullmatch(cell) for k in (INSTANT, THOUSANDS, DURATION)
    )


def is_row_of_units(cells: list[str]) -> bool:
    named = [cell for cell in cells if not _DASH.fullmatch(cell)]
    if not named:
        return "1" not in cells
    return any(map(is_unit, named)) and not any(re.match(r"\d|(?i:time)", cell) for cell in named)


def find_layout(lines: Lines, decimal: str | None) -> Layout:
    content = [(number, line) for number, line in lines if is_row(line)]
    numeric = [line for _, line in content if re.search(r"\d", line)]
    if not numeric:
        raise InputError("there are no rows of numbers")
    body = numeric[len(numeric) // 2 if len(numeric) > 2 else -1 :]  # clear of any title
    separator = _separator(body, lines, decimal)
    cells = [split_row(line, separator) for line in body]
    width = Counter(map(len, cells)).most_common(1)[0][0]
    cells = [row for row in cells if len(row) == width]
    valued = [i for i in range(width) if 2 * sum(is_value(row[i]) for row in cells) >= len(cells)]
    if not valued:
        number = next(number for number, line in content if line == body[0])
        raise InputError(f"no column holds plain numbers or dates with times; line {number} is {body[0][:60]!r}")

    if numbered := _numbered_heading(content, separator, width):
        layout = find_layout(
            [entry for entry in lines if entry != content[0]], decimal or ("." if separator == "," else None)
        )
        note = f"line {content[0][0]} was taken as numbered headings, as pandas writes them, and not as data"
        return dataclasses.replace(layout, indexed=numbered == "indexed", notes=(note,))

    def is_data(line: str) -> bool:
        row = split_row(line, separator)
        whole = len(row) == width and all(is_value(row[i]) for i in valued)
        return whole or all(map(is_value, row))

    first = next((number for number, line in content if is_data(line)), content[-1][0])
    above = [(number, line) for number, line in lines if number < first and not _FILL.fullmatch(line)]
    filled = max(i + 1 for i in range(width) if any(row[i] for row in cells))
    names, used = _header(above, separator, width, filled)
    if names is None or COMMENT.match(dict(above)[used[0]]):
        # A damaged first row must fail as a row, not vanish as a title.
        damaged = (n for n, line in above if is_row(line) and _is_damaged(split_row(line, separator), width))
        first = next((n for n in damaged if not used or n > used[-1]), first)
    if used and not COMMENT.match(dict(above)[used[0]]):
        first = used[-1] + 1
    rows = [split_row(line, separator) for number, line in content if number >= first]
    rows = [row + [""] * (width - len(row)) for row in rows if filled <= len(row) <= width]
    if not rows:
        raise InputError("there are no rows of numbers")
    preamble = [(number, line) for number, line in above if number < first and number not in used]
    return Layout(separator, decimal or _decimal(rows), names, first, rows, preamble)


def _numbered_heading(content: Lines, separator: str | None, width: int) -> str | None:
    """ "plain" or "indexed" if the first line is 0, 1, ... and the rows show that it is not one of them."""
    first, *rows = (split_row(line, separator) for _, line in content)
    numbers = [str(number) for number in range(width)]
    unnamed = first == numbers[:-1] and [row[0] for row in rows[:2]] == numbers[:2]  # a space cannot mark an empty cell
    if width > 1 and (first == ["", *numbers[:-1]] or unnamed):
        return "indexed"
    if first != numbers:
        return None
    try:
        columns = np.array([[float(cell.replace(",", ".")) for cell in row] for row in rows if len(row) == width]).T
    except ValueError:  # a column of names or of dates
        return "plain" if any(not NUMBER.fullmatch(cell.replace(",", ".")) for cell in rows[0]) else None
    if columns.size < 2 * width:
        return None
    times = np.sort(columns[0])
    # An event at 0 s would lie about as far from the next as the later ones do from each other.
    reach = min(10, times.size - 1)
    apart = times[0] > _UNLIKELY_GAP * (times[reach] - times[0]) / reach
    backwards = columns[0, 0] <= 0 and np.array_equal(times, columns[0]) and times[0] < times[1]
    outlying = width > 2 or (width == 2 and columns[1].min() > _UNLIKELY_GAP)  # no count or energy is near 1
    return "plain" if apart or backwards or outlying else None


def _separator(body: list[str], lines: Lines, decimal: str | None) -> str | None:
    bare = [
        re.sub(
            rf'"[^"]*"|\d+ days?,? \+?[\d:.]+|{DATE} \d\d?:[\d:.]+(?: [+-]\d{{4}}(?=,|$))?', "x", _REMARK.sub("", line)
        )
        for line in body
    ]

    def usual(mark: str) -> bool:
        return 2 * sum(mark in line for line in bare) >= len(bare)

    for mark in ";|":
        if usual(mark):
            return mark
    tabbed = usual("\t") and not all(re.search(r",\s*\t", line) for line in bare)
    if tabbed:
        # Tabs that only align columns, in runs or mixed with spaces, are spaces.
        ragged = len({line.count("\t") for line in bare}) > 1 and len({len(line.split()) for line in bare}) == 1
        mixed = any(len(c.split()) > 1 and all(map(is_value, c.split())) for c in bare[0].split("\t"))
        headers = [line for _, line in lines if "\t" in line and not re.search(r"\d", line)]
        mixed &= not any(len(re.split(r"\t+", h.strip())) == len(bare[0].split("\t")) for h in headers)  # as 3 144 is
        padded = all("\t\t" in line for line in bare) and any(h.count("\t") < bare[0].count("\t") for h in headers)
        return None if ragged or mixed or padded else "\t"
    if not any("," in line for line in bare):
        return None
    words = [word for line in bare for word in line.split() if "," in word]
    if all(len(line.split()) > 1 for line in bare) and all(map(THOUSANDS.fullmatch, words)):
        return None
    if decimal == "." or not all(_COMMA_NUMBER.fullmatch(word) for word in words):
        return "," if usual(",") else None
    if decimal == "," or all(len(line.split()) > 1 for line in bare):
        return None
    # Rows such as 12,5 are two whole numbers or one fraction. Only a header can tell which.
    for _, line in reversed([entry for entry in lines if not _COMMA_NUMBER.fullmatch(entry[1].strip())]):
        names = _split(line.lstrip("#% "), ",")
        if len(names) == 2 and all(map(NUMBER.fullmatch, names)) and is_row(line):
            return ","  # a row with a decimal point as well
        if len(names) == 2 and (all(map(names_a_clock, names)) or is_fraction(names[1])):
            return ","  # as in unix_sec,nsec
        if any(parse_heading(name).role == "time" for name in names) and len(names) <= 2:
            is_unix = re.match(r"\d{9,10},", words[0]) and UNIT_WORDS.get(names[-1]) != "s"
            if len(names) == 2 and (is_unit(names[0]) or not is_unit(names[1]) or is_unix):
                return ","
            if len(names) == 1 or ", " in line or UNIT_WORDS.get(names[1], "s") == "s":
                return None  # one heading with its unit, as in "time, ms"; but "time,ms" may be a time in two parts
    raise InputError(f"{words[0]!r} may be two columns or one number; set the decimal option to '.' (two) or ',' (one)")


def _decimal(rows: list[list[str]]) -> str:
    numbers = [cell for row in rows for cell in row if NUMBER.fullmatch(cell.replace(",", "."))]
    commas = [cell for cell in numbers if "," in cell]
    if not commas:
        return "."
    certain = {mark for cell in numbers for mark in ".," if mark in cell and not _GROUPED.fullmatch(cell)}
    for match in filter(None, (THOUSANDS.fullmatch(cell) for row in rows for cell in row)):
        if not _GROUPED.fullmatch(match[0]):
            certain |= {",": {"."}, ".": {","}}.get(match[1], set(match[0]) & {".", ","})
    if len(certain) != 1:
        raise InputError(f"the comma in {commas[0]!r} may or may not be the decimal mark; set the decimal option")
    return certain.pop()


def refuse_dotted_thousands(layout: Layout, field: int, are_counts: bool) -> None:
    """Numbers such as 980 and 1.020; or counts such as 1.020 alone, if nothing shows a dot to be the decimal mark."""
    own = [row[field] for row in layout.rows]
    wholes = [int(cell) for cell in own if len(cell) == 3 and cell.isdecimal()]
    dotted = [
        cell for row in ([own] if wholes else layout.rows) for cell in row if "." in cell and NUMBER.fullmatch(cell)
    ]
    doubted = layout.separator != "," or any(map(str.isdecimal, own))
    if not are_counts:
        doubted = bool(wholes) and all(float(cell.lower().replace("d", "e")) < min(wholes) for cell in dotted)
    if layout.decimal == "." and doubted and any("." in cell for cell in own) and all(map(_GROUPED.fullmatch, dotted)):
        raise InputError(f"the dot in {dotted[0]!r} may or may not be the decimal mark; set the decimal option")


def _is_damaged(row: list[str], width: int) -> bool:
    if len(row) == width and any(is_value(cell) or _MISSING.fullmatch(cell) for cell in row):
        return True
    return len(row) <= width and bool(re.match(r"\W*\d", row[0]))


def _names(line: str, separator: str | None, width: int, filled: int) -> list[str] | None:
    """A line as one name for each field, or None if it has too many or too few."""
    bare = re.sub(r"^\s*(?:[#%!]+|//)\s*(?i:(?:columns?|fields)\s*[:=]\s*)?", "", line)
    options = [_split(bare, separator)]
    if separator is None:
        joined: list[str] = []
        for word in re.findall(r'"[^"]*"|[(\[].*?[)\]]|[^\s(\[]+', bare):
            if (
                joined
                and (is_unit(word) and word.lower() not in ("d", "h") or joined[-1].endswith((" in", "/")))
                or joined
                and word in ("in", "/", "#")
            ):
                joined[-1] += f" {word}"
            else:
                joined.append(word.strip('",'))
        options = [re.split(r"\s{2,}|\t", bare.strip()), joined, _split(bare, None), [bare.strip(' "')]]
    else:
        options += [_split(line, separator)]
    for names in options:
        if len(names) > width:  # a date and its time of day are one cell
            pairs = zip(names, names[1:], strict=False)
            names = [
                a for a, b in pairs if a.lower() != "date" or parse_heading(b).role not in ("time", "timelike")
            ] + names[-1:]
        while len(names) > filled and not names[-1]:
            names.pop()
        if filled <= len(names) <= width and not any(map(is_value, names)):
            return names + [""] * (width - len(names))
    return None


def _header(above: Lines, separator: str | None, width: int, filled: int) -> tuple[list[str] | None, list[int]]:
    """The names of the columns with any units below them, and the numbers of the lines that hold them."""
    fitting = [(n, line, names) for n, line in above if (names := _names(line, separator, width, filled))]

    def is_header(line: str, names: list[str]) -> bool:
        roles = {parse_heading(name).role for name in names}
        # A comment that only mentions a time is prose.
        return "time" in roles if COMMENT.match(line) else bool(roles - {""})

    plain = [entry for entry in fitting if is_row(entry[1])]
    found = [entry for entry in fitting if is_header(*entry[1:]) and not is_row_of_units(entry[2])]
    found = [entry for entry in found if is_row(entry[1])] or found
    # A spreadsheet pads a title with empty cells.
    unknown = [e for e in plain if not _is_damaged(e[2], width) and (filled == 1 or any(e[2][1:]))]
    if unknown and not (found and (is_row(found[-1][1]) or is_row_of_units(unknown[-1][2]))):
        found = [entry for entry in unknown if not is_row_of_units(entry[2])] or unknown
    if not found:
        for number, line in above:
            cells = re.split(r"[,;|\t]" if separator else r"[,;|\s]+", line.strip())
            if is_row(line) and parse_heading(cells[0]).role == "time" and number == above[-1][0]:
                raise InputError(f"the header on line {number} does not fit the rows, which have {filled} fields")
        return None, []
    number, _, names = found[-1]
    below = next((entry for entry in above if entry[0] > number), None)
    if below is not None:
        units = _split(re.sub(r"^\s*[#%!]+", "", below[1]), separator)
        times = [index for index, name in enumerate(names) if parse_heading(name).role == "time"]
        if len(units) == len(times) == 1 and (units[0].strip("()[]") in UNIT_WORDS or _DASH.fullmatch(units[0])):
            units = [units[0] * (index in times) for index in range(width)]  # the others are blank
        if is_row_of_units(units) and (len(units) == width or (separator and len(units) >= filled)):
            units += [""] * width
            names = [
                f"{a} ({b.strip('()[]')})" if not _DASH.fullmatch(b) else a for a, b in zip(names, units, strict=False)
            ]
            return names, [number, below[0]]
    return names, [number]
