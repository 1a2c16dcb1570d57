import os

import pytest

import pnsjax as pj
from pnsjax.base.cache import Cache


@pytest.fixture
def cache(tmp_path):
    return Cache(tmp_path, 3500)


@pytest.mark.parametrize("damage", [lambda data: b"", lambda data: data[:-1], lambda data: data[:-1] + b"?"])
def test_a_damaged_entry_is_a_miss_and_can_be_replaced(cache, damage):
    cache.write("a", b"content")
    (file,) = cache.folder.iterdir()
    file.write_bytes(damage(file.read_bytes()))
    assert cache.read("a") is None
    cache.write("a", b"content")
    assert cache.read("a") == b"content"


def test_the_entries_unused_for_longest_go_first_and_no_other_file_does(cache):
    (cache.folder / "thesis.tex").write_bytes(bytes(10_000))
    for age, name in enumerate("abc"):
        cache.write(name, bytes(1000))
        os.utime(next(cache.folder.glob(f"{name}.*")), (age, age))
    cache.read("a")
    cache.write("d", bytes(1000))
    assert sorted(file.stem for file in cache.folder.iterdir()) == ["a", "c", "d", "thesis"]


def test_an_entry_that_others_could_have_written_is_not_read(cache):
    cache.write("a", b"content")
    next(cache.folder.iterdir()).chmod(0o666)
    assert cache.read("a") is None


def test_a_folder_that_is_gone_is_only_a_miss(tmp_path):
    cache = Cache(tmp_path / "gone", 1000)
    cache.write("a", b"content")
    assert cache.read("a") is None


def test_the_environment_sets_it(tmp_path, monkeypatch):
    monkeypatch.setenv("PNSJAX_CACHE", str(tmp_path / "new"))
    monkeypatch.setenv("PNSJAX_CACHE_MB", "2")
    assert Cache.of_user() == Cache(tmp_path / "new", 2**21)
    monkeypatch.setenv("PNSJAX_CACHE", "")
    assert Cache.of_user() is None
    monkeypatch.setenv("PNSJAX_CACHE_MB", "plenty")
    with pytest.raises(pj.InputError, match="PNSJAX_CACHE_MB must be a number"):
        Cache.of_user()
