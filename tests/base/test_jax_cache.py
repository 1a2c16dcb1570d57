import json
import os
import subprocess
import sys

import pytest

import pnsjax as pj
from pnsjax.base.jax_cache import Keeper, private_folder, use_persistent_cache

# The notebook has run JAX before its first kernel, and the kernel's file is edited after it is imported.
NOTEBOOK = """
import json, os, pathlib, warnings
import jax
import kernels
jax.jit(lambda x: x + 1)(1)
if edited := os.environ.get("EDITED"):
    pathlib.Path(kernels.__file__).write_text(edited)
events = []
jax.monitoring.register_event_listener(lambda event, **_: events.append(event))
warnings.simplefilter("ignore")
plain = float(kernels.drawn(1))
loaded = any(event.endswith("hits") for event in events) and not any(event.endswith("misses") for event in events)
jax.config.update("jax_random_seed_offset", 1)
print(json.dumps({"plain": plain, "loaded": loaded, "offset": float(kernels.drawn(1))}))
"""
KERNELS = """
import jax
from pnsjax.base.jit import jitted

@jitted
def drawn(seed):
    return {scale} * jax.random.uniform(jax.random.key(seed))
"""


@pytest.fixture
def notebook(tmp_path):
    (tmp_path / "kernels.py").write_text(KERNELS.format(scale=1))

    def run(**variables):
        inherited = {name: value for name, value in os.environ.items() if "CACHE" not in name}
        environment = inherited | {"PNSJAX_CACHE": str(tmp_path / "ours")} | variables
        done = subprocess.run([sys.executable, "-c", NOTEBOOK], cwd=tmp_path, env=environment, capture_output=True)
        assert done.returncode == 0, done.stderr.decode()
        return json.loads(done.stdout)

    return run


@pytest.mark.pipeline
def test_an_entry_serves_only_its_own_code_and_settings_and_heals(notebook, tmp_path):
    first = notebook(EDITED=KERNELS.format(scale=10))
    assert not first["loaded"]
    assert first["offset"] != first["plain"]
    edited = notebook()
    assert (edited["loaded"], edited["plain"]) == (False, pytest.approx(10 * first["plain"]))
    assert notebook() == edited | {"loaded": True}
    for entry in (tmp_path / "ours").glob("*/jit_drawn*"):
        entry.write_bytes(entry.read_bytes()[:100])
    assert notebook() == edited
    assert all(entry.stat().st_size > 100 for entry in (tmp_path / "ours").glob("*/jit_drawn*"))


@pytest.mark.pipeline
def test_a_folder_given_to_jax_serves_whatever_ours_is(notebook, tmp_path):
    theirs = str(tmp_path / "theirs")
    first = notebook(JAX_COMPILATION_CACHE_DIR=theirs)
    assert notebook(JAX_COMPILATION_CACHE_DIR=theirs, PNSJAX_CACHE=str(tmp_path / "new")) == first | {"loaded": True}
    assert not list(tmp_path.glob("new/*/*"))


def test_the_entries_unused_for_longest_go_first_and_no_other_file_does(tmp_path):
    (tmp_path / "thesis.tex").write_bytes(bytes(10_000))
    for name, used in zip("abcd", (3, 1, 2, 4), strict=True):
        (tmp_path / f"{name}-cache").write_bytes(bytes(1000))
        os.utime(tmp_path / f"{name}-cache", (used, 0))
    Keeper(tmp_path, 3500).trim()
    assert sorted(file.name for file in tmp_path.iterdir()) == ["a-cache", "c-cache", "d-cache", "thesis.tex"]


def test_a_folder_that_others_can_write_to_or_that_cannot_be_made_is_not_used(tmp_path, monkeypatch):
    monkeypatch.setenv("PNSJAX_CACHE", str(tmp_path / "new"))
    folder = private_folder()
    assert folder.parent == tmp_path / "new"
    folder.chmod(0o777)
    assert private_folder() is None
    (tmp_path / "file").touch()
    monkeypatch.setenv("PNSJAX_CACHE", str(tmp_path / "file"))
    assert private_folder() is None


def test_the_environment_turns_it_off_and_a_bad_size_is_named(monkeypatch):
    monkeypatch.setenv("PNSJAX_CACHE", "")
    assert private_folder() is None
    monkeypatch.setenv("PNSJAX_CACHE_MB", "plenty")
    with pytest.raises(pj.InputError, match="PNSJAX_CACHE_MB must be a number"):
        use_persistent_cache.__wrapped__()
