"""Kernels give the same results where Numba's internals are not as expected, and never run stale code."""

import ast
import errno
import importlib
import os
import sys
from pathlib import Path

import numba
import numpy as np
import pytest
from numba.core import caching, cpu, dispatcher

import bnm_bempp
from bnm_bempp._base import compile as compiling
from bnm_bempp.operators.kernels import products
from bnm_bempp.operators.kernels.lanes import WIDTH
from bnm_bempp.operators.tiles import pattern, zero_vectors

HELPERS = """
from bnm_bempp._base.compile import helper, inline

@inline
def scaled(x, factor):
    return x * factor + {offset}

@helper
def twice(x):
    return scaled(x, 2) + scaled(x, 3) - scaled(x, 3)
"""
LOOPS = """
from bnm_bempp._base.compile import kernel
from .helpers import twice

@kernel
def fill(out):
    for i in range(len(out)):
        out[i] = twice(i)
"""


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Import a small package afresh, as a new process would, check its result, and return its kernel."""
    folder = tmp_path / "any_name"
    folder.mkdir()
    (folder / "__init__.py").touch()
    (folder / "loops.py").write_text(LOOPS)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    numba.core.config.reload_config()

    def run(offset=0):
        (folder / "helpers.py").write_text(HELPERS.format(offset=offset))
        compiling._source_digest.cache_clear()
        importlib.invalidate_caches()
        try:
            fill, out = importlib.import_module("any_name.loops").fill, np.empty(3)
            fill(out)
        finally:
            for name in ("any_name", "any_name.loops", "any_name.helpers"):
                sys.modules.pop(name, None)
        assert list(out - offset) == [0, 2, 4]
        return fill if hasattr(fill, "stats") else fill.__wrapped__

    return run


def other_call_template(patch):
    original = dispatcher.Dispatcher.get_call_template
    patch.setattr(
        dispatcher.Dispatcher, "get_call_template", lambda self, args, kws, new=0: original(self, args, kws)
    )


def no_private_options(patch):
    for name in ("_nrt", "no_cpython_wrapper", "no_cfunc_wrapper", "forceinline"):
        patch.setattr(cpu.CPUTargetOptions, name, None)


def no_cache_folder(patch):
    patch.setattr(caching.CacheImpl, "_locator_classes", caching.CacheImpl._locator_classes[1:])
    patch.delattr(numba.config, "CACHE_DIR")


def nothing_found(patch):
    patch.setattr(compiling, "_internal", lambda name: None)


CHANGES = [
    other_call_template,
    no_private_options,
    no_cache_folder,
    nothing_found,
]


@pytest.mark.filterwarnings("ignore:Compiled kernels cannot be kept")
@pytest.mark.parametrize("change", [lambda patch: None, *CHANGES])
def test_kernels_run_are_cached_and_follow_their_helpers(change, run, monkeypatch):
    change(monkeypatch)
    assert not run().stats.cache_hits
    assert run().stats.cache_hits
    assert not run(offset=1).stats.cache_hits


def test_a_damaged_cache_is_compiled_again(run, tmp_path):
    run()
    for file in (tmp_path / "cache").rglob("*.nb?"):
        file.write_bytes(b"damaged")
    assert not run().stats.cache_hits
    assert run().stats.cache_hits


def test_kernels_run_with_nowhere_to_cache(run, monkeypatch):
    monkeypatch.setattr(caching.CacheImpl, "_locator_classes", [])
    with pytest.warns(bnm_bempp.BnmWarning, match="every run compiles them again.*NUMBA_CACHE_DIR"):
        run()
    assert not run().stats.cache_hits


def test_a_folder_that_cannot_be_made_is_named_and_another_serves(run, tmp_path):
    (tmp_path / "cache").touch()
    with pytest.warns(bnm_bempp.BnmWarning, match="cannot be kept in '.*cache', so they go beside"):
        run()
    assert run().stats.cache_hits


def fail(patch, method, number):
    def failing(*arguments):
        raise OSError(number, os.strerror(number))

    patch.setattr(caching.IndexDataCacheFile, method, failing)


@pytest.mark.parametrize("number", [errno.ENOSPC, errno.EROFS])
@pytest.mark.parametrize("method", ["_save_index", "_save_data"])
def test_a_failed_write_is_one_warning_and_the_kernel_runs(method, number, run, monkeypatch):
    with monkeypatch.context() as patch, pytest.warns(bnm_bempp.BnmWarning) as said:
        fail(patch, method, number)
        run(), run()
    assert len(said) == 1 and os.strerror(number) in str(said[0].message)
    assert not run().stats.cache_hits
    assert run().stats.cache_hits


def test_a_damaged_cache_on_a_full_disk_is_only_a_warning(run, tmp_path, monkeypatch):
    run()
    for file in (tmp_path / "cache").rglob("*.nb?"):
        file.write_bytes(b"damaged")
    fail(monkeypatch, "_save_index", errno.ENOSPC)
    with pytest.warns(bnm_bempp.BnmWarning, match="cannot be kept"):
        run()


def test_a_failed_write_leaves_no_index_to_the_code_for_other_types(run, monkeypatch):
    fill = run()
    fill._cache.flush()  # As after a new install. The file for doubles stays, under the first free name.
    with monkeypatch.context() as patch, pytest.warns(bnm_bempp.BnmWarning):
        fail(patch, "_save_data", errno.ENOSPC)
        compiling._despite_cache_faults(fill)(np.zeros(6, np.int64))
    whole = np.zeros(3, np.int64)
    run()(whole)
    assert list(whole) == [0, 2, 4]


def test_a_generated_function_compiles_beside_ours():
    names = {"__name__": None}
    exec("def twice(x): return 2 * x", names)
    assert names["twice"].__module__ is None
    assert numba.njit(names["twice"])(2) == 4


def test_a_real_kernel_gives_the_same_on_plain_numba(monkeypatch, tmp_path):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    nothing_found(monkeypatch)
    spec = importlib.util.spec_from_file_location(f"{products.__package__}.plain", products.__file__)
    plain = importlib.util.module_from_spec(spec)
    monkeypatch.setitem(sys.modules, spec.name, plain)
    spec.loader.exec_module(plain)
    assert "_nrt" not in plain.stored_product.__wrapped__.targetoptions

    rng, first = np.random.default_rng(0), np.zeros(1, np.int64)
    tiles, x, y = rng.normal(size=(1, WIDTH, 2, WIDTH)), zero_vectors(1, 1, float), zero_vectors(1, 1, float)
    x.values[:], x.nonzero[:] = rng.normal(size=x.values.shape), True
    plain.stored_product(pattern(first, first), 0, 1, tiles, False, *x, *y, np.empty_like(tiles[0]))
    matrix, given, found = (a[0, :, 0] + 1j * a[0, :, 1] for a in (tiles, x.values, y.values))
    assert found == pytest.approx(given @ matrix, rel=1e-13)


def test_compiled_code_imports_only_from_its_own_folder():
    """The cache follows `from .module import name` alone, so other code could go stale."""
    files = Path(bnm_bempp.__file__).parent.rglob("*.py")
    folders = {file.parent for file in files if "_base.compile import" in file.read_text("utf-8")}
    assert folders
    for file in (file for folder in folders for file in folder.glob("*.py")):
        for node in ast.walk(ast.parse(file.read_bytes())):
            if isinstance(node, ast.ImportFrom) and node.level > 1:
                assert node.module == "_base.compile", file
            elif isinstance(node, ast.ImportFrom) and node.level == 1:
                assert node.module and node.col_offset == 0, file
