"""SNEWS timing-tier messages in JSON.

In the current form `timing_series` holds nanoseconds from `start_time_utc`, or counts when
`time_bin_width_ns` is set. In the older form it holds ISO times.
"""

import json
import re
from typing import IO, Any

import numpy as np

from pnsjax.base.errors import InputError, check_number
from pnsjax.base.names import name_key
from pnsjax.data.burst import Burst
from pnsjax.data.clock import Readings, as_floats, as_instant, as_seconds
from pnsjax.data.readers.assembly import described, out_of_order
from pnsjax.data.readers.opening import check_rows
from pnsjax.data.readers.options import Options
from pnsjax.data.readers.text import Text

SERIES = "timing_series"
_MARKS = {
    "is_test": "a test",
    "is_firedrill": "a fire drill",
    "is_pre_sn": "pre-supernova, so it is from before the collapse",
}
_COMMENT_LINE = re.compile(r"^[ \t]*(#|//|```).*", re.MULTILINE)


def read_snews(file: IO[bytes], options: Options) -> Burst:
    options.allow("unit detector encoding", "a SNEWS message")
    text = Text(file, options.encoding)
    content = "".join(block for _, block in text.blocks(long_lines=True))
    try:
        message = _message(_COMMENT_LINE.sub("", content))
    except InputError as error:
        raise InputError("; ".join([str(error), *text.notes])) from None
    series = _series(message)
    name = str(message.get("detector_name") or "detector").strip()
    if options.detector is not None and name_key(options.detector) != name_key(name):
        raise InputError(f"the detector option names {options.detector!r}, but the message is from {name!r}")
    marks = [*message.items(), *(message["meta"] if isinstance(message.get("meta"), tuple) else ())]
    notes = text.notes + [
        f"the message is marked as {what}"
        for key, what in _MARKS.items()
        if any(str(value).lower() in ("true", "1") for name, value in marks if name.lower() == key)
    ]
    background, width = _amount(message, "background_rate_hz"), _amount(message, "time_bin_width_ns")
    unit, why = options.unit_or("ns", "as SNEWS defines it")
    if width is not None:
        options.allow("detector encoding", "a binned SNEWS message")
        edges = np.arange(len(series) + 1) * check_number("time_bin_width_ns", width, above=0)
        burst = Burst.from_counts(edges, as_floats(series, SERIES), unit="ns", background=background, name=name)
        readings = Readings(edges, _start(message, notes))
    else:
        if isinstance(series[0], str) and ":" in series[0]:
            readings, unit, why = (
                as_seconds(series, unit if options.unit else None, SERIES),
                "ISO",
                "as the values are dates",
            )
        elif options.unit is None and np.any(as_floats(series, SERIES) % 1):
            raise InputError(f"{SERIES} should hold whole nanoseconds, but has fractions; set the unit option")
        else:
            readings = Readings(as_seconds(series, unit, SERIES).seconds, _start(message, notes))
        notes += out_of_order(readings.seconds, lambda index: f"entry {index + 1}")
        burst = Burst.from_times(readings.seconds, unit="s", background=background, name=name)
    return described(burst, notes, readings, format="snews", column=SERIES, unit=unit, unit_reason=why)


def _message(text: str) -> dict[str, Any]:
    check_rows(text.count(",") - 1000)  # before parsing; a message has far fewer other fields than this
    try:
        message = json.loads(text, object_pairs_hook=tuple)
    except json.JSONDecodeError as error:
        cause = f"{error.msg} at line {error.lineno}, column {error.colno}"
        raise InputError(f"the JSON is truncated or damaged, or holds several messages ({cause})") from None
    except (RecursionError, ValueError):
        raise InputError("the JSON is nested too deeply or holds a number that is too long") from None
    if isinstance(message, list) and len(message) == 1:
        message = message[0]
    message = _keyed(message) if isinstance(message, tuple) else {}
    if SERIES not in message:
        raise InputError(f"the JSON is not one SNEWS timing-tier message: it has no {SERIES}")
    return message


def _keyed(pairs: tuple[tuple[str, Any], ...]) -> dict[str, Any]:
    """The message's own keys match in any case. Those within its `meta` are the sender's affair."""
    fields: dict[str, Any] = {}
    for key, value in pairs:
        if fields.setdefault(key.strip().lower(), value) is not value:
            raise InputError(f"the key {key!r} is there twice")
    return fields


def _series(message: dict[str, Any]) -> Any:
    series = message[SERIES]
    if not isinstance(series, list) or not series:
        raise InputError(f"{SERIES} must be a list with at least one entry")
    # As objects, mixed entries are checked one by one; NumPy would make 1 of true.
    return series if set(map(type, series)) <= {int, float} else np.fromiter(series, object)


def _amount(message: dict[str, Any], key: str) -> float | None:
    value = message.get(key)
    return None if value is None else float(as_floats(np.fromiter([value], object), key)[0])


def _start(message: dict[str, Any], notes: list[str]) -> str | None:
    start = message.get("start_time_utc")
    if start is None:
        notes.append("the message has no start_time_utc, so its times have no date")
        return None
    return str(as_instant(str(start), "start_time_utc"))
