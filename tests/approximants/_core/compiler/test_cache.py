"""A new dispatcher for the same function stands in for a new process."""

import importlib
import os
import re
import subprocess
import sys
from collections import namedtuple
from pathlib import Path

import llvmlite
import numba
import numpy as np
import pytest
from numba.core.codegen import JITCPUCodegen

from approximants._core.compiler import cache, fingerprint
from approximants._core.compiler.jit import jit

ROOT = Path(__file__).parents[4]
SOURCE = """
from approximants._core.compiler.jit import jit

FACTOR = 2

@jit
def scale(x):
    return FACTOR * x

@jit
def first(pair):
    return pair.a
"""


@pytest.fixture
def toy(tmp_path, monkeypatch):
    (tmp_path / "toy.py").write_text(SOURCE)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    yield importlib.import_module("toy")
    del sys.modules["toy"], fingerprint._records["toy"]


def afresh(loop, argument=3):
    """The result, and whether the code came from the cache."""
    fresh = jit(loop.py_func)
    return fresh(argument), bool(fresh.stats.cache_hits)


def test_damaged_and_misplaced_entries_are_compiled_again(toy, tmp_path):
    assert [afresh(toy.scale), afresh(toy.scale)] == [(6, False), (6, True)]
    (entry,) = tmp_path.rglob("*.nbc")
    other, toy.FACTOR = entry.read_bytes(), 5
    entry.unlink()
    assert afresh(toy.scale) == (15, False)
    (entry,) = tmp_path.rglob("*.nbc")
    whole = entry.read_bytes()
    for damaged in b"", whole[:-1], whole[:900] + bytes([whole[900] ^ 1]) + whole[901:], other:
        entry.write_bytes(damaged)
        assert [afresh(toy.scale), afresh(toy.scale)] == [(15, False), (15, True)]


@pytest.mark.parametrize(
    ("owner", "name", "value"),
    [
        (JITCPUCodegen, "magic_tuple", lambda self: ("another", "processor", "")),
        (numba, "__version__", "0.1"),
        (llvmlite, "__version__", "0.1"),
        (np, "__version__", "0.1"),
        (sys, "version", "3.0"),
        (numba.config, "BOUNDSCHECK", 1),
    ],
)
def test_targets_share_a_folder_but_no_code(toy, owner, name, value):
    assert afresh(toy.scale) == (6, False)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(owner, name, value)
        assert [afresh(toy.scale), afresh(toy.scale)] == [(6, False), (6, True)]
    assert afresh(toy.scale) == (6, True)


def test_the_fields_of_an_argument_count(toy):
    pairs = [namedtuple("Pair", fields)(a=1, b=2) for fields in ("a b", "b a")]
    targets = {cache._target((numba.typeof(p),), toy.first.targetctx.codegen()) for p in pairs}
    assert len(targets) == 2


def test_a_reloaded_module_is_not_cached(toy, tmp_path):
    importlib.reload(toy)
    assert afresh(toy.scale) == (6, False) and not list(tmp_path.rglob("*.nbc"))


def test_stale_entries_and_drafts_do_not_pile_up(toy, tmp_path):
    afresh(toy.scale)
    (folder,) = {path.parent for path in tmp_path.rglob("*.nbc")}
    for toy.FACTOR in range(3, 7):
        afresh(toy.scale)
    assert len(list(folder.iterdir())) == 3
    dead, live, foreign = (folder / n for n in (f".{'0' * 16}.tmp", f".{'1' * 16}.tmp", "a.1.nbc"))
    live.touch()
    for path in dead, foreign, *(folder / f"toy.scale-{n}-0.nbc" for n in range(200)):
        path.touch()
        os.utime(path, (0, 0))
    assert afresh(toy.scale, 0.5) == (3, False) and afresh(toy.scale) == (18, True)
    assert len(list(folder.glob("toy.*"))) == 128
    assert live.exists() and foreign.exists() and not dead.exists()


def test_the_compiler_may_be_disabled_late(toy, monkeypatch):
    monkeypatch.setattr(numba.config, "DISABLE_JIT", 1)
    with pytest.raises(RuntimeError, match="NUMBA_DISABLE_JIT"):
        toy.scale(1)


def test_fingerprints_do_not_depend_on_the_order_of_imports_or_on_what_has_run():
    code = """
import importlib, numba
from approximants._core.compiler.fingerprint import fingerprint
prints = {}
for name in names:
    for loop in vars(importlib.import_module(name)).values():
        if isinstance(loop, numba.core.dispatcher.Dispatcher) and loop.__module__ == name:
            prints[name] = fingerprint(loop.py_func).hex()
            break
outcome = str(sorted(prints.items()))
"""
    names = [name for name, text in sources() if "@jit" in text]
    exec(code, here := {"names": names})
    command = [sys.executable, "-c", f"names = {names[::-1]}{code}print(outcome)"]
    assert subprocess.check_output(command, cwd=ROOT, text=True).strip() == here["outcome"]
    assert len(set(here["prints"].values())) > 20


def sources():
    for package in "approximants", "fastops":
        for path in sorted((ROOT / package).rglob("*.py")):
            yield ".".join(path.relative_to(ROOT).with_suffix("").parts), path.read_text("utf-8")


def test_every_module_that_extends_numba_for_our_loops_leaves_a_record():
    pattern = r"^@(intrinsic|overload|register_jitable|lower_builtin)|^from llvmlite import ir"
    names = {name for name, text in sources() if re.search(pattern, text, re.MULTILINE)}
    for name in names:
        importlib.import_module(name)
    unrecorded = {name.rpartition(".")[2] for name in names - fingerprint._records.keys()}
    assert len(names) > 8 and not unrecorded
