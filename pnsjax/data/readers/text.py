"""Bytes as lines of text, whatever the encoding and line ending. The one place that decodes."""

import codecs
import io
import re
from collections.abc import Iterator
from typing import IO

from pnsjax.base.errors import InputError

BLOCK = 2**20  # characters; also the longest line

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# Bytes that are not UTF-8 arrive as lone surrogates. Digits and separators are ASCII in every code page,
# so a wrong guess here can garble only names.
_STRAY = re.compile("[\udc80-\udcff]")
_LEGACY = {0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)}
# A spreadsheet's error values start with '#' too, and are bad cells rather than comments.
COMMENT = re.compile(r"\s*(?:#(?!N/A|(?:VALUE|DIV/0|REF|NUM|NULL)!|NAME\?)|%|//|!|```)")
NUMBER = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eEdD][+-]?\d+)?", re.ASCII)


class Text:
    """A text file that can be read any number of times. `notes` fills as it is read."""

    def __init__(self, file: IO[bytes], encoding: str | None) -> None:
        self.file = file
        self.notes: list[str] = []
        file.seek(0)
        head = file.read(4096)
        marked = next((name for mark, name in _MARKS.items() if head.startswith(mark)), None)
        self.encoding = marked or encoding or _unmarked_encoding(head)
        self.guessing = self.encoding == "utf-8" and encoding is None

    def blocks(self, *, long_lines: bool = False) -> Iterator[tuple[int, str]]:
        """Runs of whole lines, each with the number of its first."""
        number = 1
        try:
            for block in self._decoded(long_lines):
                if not block.isascii():
                    block = self._tidied(block)
                yield number, block.removesuffix("\x1a")  # the end-of-file mark of DOS
                number += block.count("\n")
        except UnicodeError:
            raise InputError(
                f"the text is truncated or is not {self.encoding}; set the encoding option to what it is"
            ) from None

    def lines(self) -> Iterator[tuple[int, str]]:
        """The numbered lines that are neither blank nor comments."""
        for first, block in self.blocks():
            for number, line in enumerate(block.split("\n"), first):
                if line and not line.isspace() and not COMMENT.match(line):
                    yield number, line

    def _decoded(self, long_lines: bool) -> Iterator[str]:
        errors = "surrogateescape" if self.guessing else "strict"
        self.file.seek(0)
        stream = io.TextIOWrapper(self.file, self.encoding, errors)
        try:
            while block := stream.read(BLOCK):
                rest = "" if long_lines else stream.readline(BLOCK)
                if len(rest) == BLOCK:
                    raise InputError(f"a line is longer than {BLOCK:,} characters; write one row a line")
                yield block + rest
        finally:
            if not self.file.closed:
                stream.detach()  # or the wrapper would close the file

    def _tidied(self, block: str) -> str:
        if _STRAY.search(block):
            block = block.translate(_LEGACY)
            self.notes = ["the text is not UTF-8 and was read as cp1252; if names look wrong, set the encoding option"]
        return block.replace("\ufeff", "").replace("\N{MINUS SIGN}", "-").replace("\N{NO-BREAK SPACE}", " ")


def _unmarked_encoding(head: bytes) -> str:
    for name, high, low in (("utf-16-le", head[1::2], head[::2]), ("utf-16-be", head[::2], head[1::2])):
        if high.count(0) > len(high) / 2 and low.count(0) < len(low) / 10:
            return name
    return "utf-8"


def parse_number(cell: str, where: str) -> float:
    """A finite number, in fewer spellings than `float` takes: not nan, 1_000 or other scripts' digits."""
    if NUMBER.fullmatch(cell):
        value = float(cell.lower().replace("d", "e"))
        if value - value == 0:
            return value
    raise InputError(f"{where} is {cell[:60]!r}, not a finite number" if cell else f"{where} is empty")
