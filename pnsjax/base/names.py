"""Detectors' names, as people vary them."""

import re
import unicodedata


def name_key(name: object) -> str:
    """What names share that differ only in case or spacing, as Super-K and SUPER K do; but 1-1 is not 11."""
    words = " ".join(unicodedata.normalize("NFKC", str(name)).casefold().split()).rstrip(".")
    return re.sub(r"(?<=[^\W\d_])[-_\s]+|(?<=\d)[-_\s]+(?=[^\W\d_])", "", words)
