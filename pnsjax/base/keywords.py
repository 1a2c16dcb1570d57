"""Help for a function that hands its keywords on to others, so that each keyword is explained in one place."""

import inspect
import re
from collections.abc import Callable
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])

# A docstring's entry: "name: text" or "name, other: text", with any indented lines that follow.
_ENTRY = re.compile(r"^(\w+(?:, \w+)*): .*(?:\n +\S.*)*", re.MULTILINE)


def explained_keywords(function: Callable[..., Any]) -> dict[str, str]:
    """For each keyword that a function's docstring explains, its entry."""
    entries = _ENTRY.finditer(inspect.getdoc(function) or "")
    return {name: entry[0] for entry in entries for name in entry[1].split(", ")}


def keywords_of(*others: Callable[..., Any]) -> Callable[[Function], Function]:
    """Add the others' entries for the keywords that a function takes and does not explain itself.

    Its `**options` are those of the first, and show as such in `help` and in a notebook's pop-up.
    """

    def decorate(function: Function) -> Function:
        signature = inspect.signature(function)
        parameters = [own for own in signature.parameters.values() if own.kind != own.VAR_KEYWORD]
        parameters += [own for own in inspect.signature(others[0]).parameters.values() if own.kind == own.KEYWORD_ONLY]
        explained = explained_keywords(function)
        borrowed = {name: entry for other in reversed(others) for name, entry in explained_keywords(other).items()}
        entries = dict.fromkeys(borrowed[own.name] for own in parameters if own.name in borrowed.keys() - explained)
        function.__doc__ = (inspect.getdoc(function) or "") + ("\n" if explained else "\n\n") + "\n".join(entries)
        function.__dict__["__signature__"] = signature.replace(parameters=parameters)
        return function

    return decorate
