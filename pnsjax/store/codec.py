"""Results as JSON plus named arrays. Only the classes listed here can be rebuilt, and no code is ever run.

The field names of these classes are the saved format. To rename or remove one, raise `FORMAT` in `run.py` and
add a migration there; a new field needs only a default.
"""

import dataclasses
import math
from typing import Any

import numpy as np

from pnsjax.bayes.limits import UpperLimit
from pnsjax.bayes.posterior import Fit, LogBayesFactor, Summary
from pnsjax.bayes.predictive import Check
from pnsjax.data.burst import Burst
from pnsjax.data.detector import Detector
from pnsjax.detect.candidates import Candidate
from pnsjax.detect.cost import Cost
from pnsjax.detect.falsealarm import FalseAlarm
from pnsjax.detect.noise import Noise
from pnsjax.detect.options import Options
from pnsjax.detect.plan import Peaks
from pnsjax.detect.search import Search
from pnsjax.detect.trend import Trend

_RECORDS = (Burst, Detector, Options, Noise, Trend, Candidate, Cost, Search, Peaks, FalseAlarm)
_CLASSES = {cls.__name__: cls for cls in (*_RECORDS, Summary, LogBayesFactor, UpperLimit, Check, Fit)}


def encode(value: Any, path: str, arrays: dict[str, np.ndarray], links: dict[int, str]) -> Any:
    """Arrays move into `arrays` under their path. An object whose id is in `links` becomes that name."""
    if id(value) in links:
        return {"link": links[id(value)]}
    if type(value) in _CLASSES.values():
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        return {"type": type(value).__name__, "fields": encode(fields, path, arrays, links)["items"]}
    if isinstance(value, dict):
        return {"items": {key: encode(item, f"{path}.{key}", arrays, links) for key, item in value.items()}}
    if isinstance(value, tuple | list):
        return [encode(item, f"{path}.{index}", arrays, links) for index, item in enumerate(value)]
    if isinstance(value, np.ndarray):
        arrays[path] = value
        return {"array": path}
    value = value.item() if isinstance(value, np.generic) else value
    return {"float": repr(value)} if isinstance(value, float) and not math.isfinite(value) else value


def decode(node: Any, arrays: Any, links: dict[str, Any]) -> Any:
    match node:
        case {"link": name}:
            return links[name]
        case {"type": name, "fields": fields}:
            return _CLASSES[name](**decode({"items": fields}, arrays, links))
        case {"items": items}:
            return {key: decode(item, arrays, links) for key, item in items.items()}
        case {"array": path}:
            return arrays[path]
        case {"float": text}:
            return float(text)
        case list():
            return tuple(decode(item, arrays, links) for item in node)
    return node
