"""What the tests of the readers share."""

import pytest

import pnsjax as pj


def saved(folder, content, name="data"):
    """A file with no extension, so that only its content can tell its format."""
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def refusal(path, reader=None, **options):
    """The one-line cause for which a file is refused, without the file's name."""
    with pytest.raises(pj.InputError) as caught:
        (reader or pj.read)(path, **options)
    assert "\n" not in str(caught.value)
    return str(caught.value).removeprefix(f"{path}: ")


def warned(burst, words):
    return any(words in warning for warning in burst.warnings)
