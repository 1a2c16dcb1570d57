"""Which format a file is in, judged from its content alone."""

import itertools
import re
from typing import IO, get_args

from pnsjax.base.choices import FileFormat
from pnsjax.base.errors import InputError, check_choice
from pnsjax.data.readers.ratpac import TIME_FIELD
from pnsjax.data.readers.text import COMMENT, NUMBER, Text

FORMATS = get_args(FileFormat)

_SIGNATURES = {
    "fits": rb"SIMPLE  =",
    "root": rb"root\x00",
    "npy": rb"\x93NUMPY",
    "npz": rb"PK(\x03\x04|\x05\x06)",
    "hdf5": rb"(?s)(.{512}|.{1024}|.{2048})?\x89HDF\r\n",
}
_FOREIGN = {
    "a pickle, which is never loaded": rb"\x80[\x02-\x05]",
    "a netCDF-3 file, and only netCDF-4 is read": rb"CDF[\x01\x02\x05]",
    "a Parquet file": rb"PAR1",
    "an Excel workbook": rb"\xd0\xcf\x11\xe0",
    "a PDF": rb"%PDF-",
    "HTML or XML": rb"(?i)\s*<(!doctype|html|\?xml)",
    "a Git LFS pointer, not the data itself": rb"version https://git-lfs",
}


def choose_format(file: IO[bytes], format: str | None, encoding: str | None) -> str:
    """The format that was asked for, unless the content is plainly another, or else the one it shows."""
    head = file.read(4096)
    found = next((name for name, signature in _SIGNATURES.items() if re.match(signature, head)), None)
    if format is not None:
        check_choice("format", format, FORMATS)
        if format != found and (found or format in _SIGNATURES):
            raise InputError(f"the format option says {format}, but the content is {found or 'something else'}")
    if found:
        return found
    for what, signature in _FOREIGN.items():
        if re.match(signature, head):
            raise InputError(f"this is {what}; save the times as a text table, .npy or HDF5")
    _, block = next(Text(file, encoding).blocks(long_lines=True), (1, ""))
    if not block.strip():
        raise InputError("the file is empty")
    if len(re.findall(r"[\x00-\x08\x0e-\x1a]", block[:4096])) > len(block[:4096]) / 50:
        raise InputError(f"this is neither text nor one of the formats {', '.join(FORMATS)}")
    return format or _text_format(block)


def _text_format(block: str) -> str:
    content = (line for line in block.split("\n") if line.strip() and not COMMENT.match(line))
    lines = list(itertools.islice(content, 2))
    start = "\n".join(lines)[:200]
    if re.match(r'\s*(\{|\[\s*([-\d{\["]|$))', start):
        return "snews"
    if re.match(r"(?i)\s*(\$\s*)?(begin|stop) *(\n\s*(\$\s*)?[a-z]|$)", start):
        return "nuance"
    if len(lines) == 2 and lines[0].strip().isdecimal():
        fields = lines[1].split()
        if len(fields) > TIME_FIELD and all(map(NUMBER.fullmatch, fields)):
            return "ratpac"
    return "table"
