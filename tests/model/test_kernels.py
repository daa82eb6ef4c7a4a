import gc
import os
import runpy
import shutil
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import numba
import numpy as np
import pytest

import utlvce_pm
from utlvce_pm._kernels import kernel, subroutine


@pytest.fixture
def double(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    (tmp_path / "plain.py").write_text("def double(x):\n    return 2 * x\n")
    return runpy.run_path(str(tmp_path / "plain.py"))["double"]


def test_a_kernel_is_cached_beside_its_source(double, tmp_path):
    double.__module__ = __name__
    assert kernel(double)(2.0) == 4.0
    assert list(tmp_path.glob("__pycache__/*.nbi"))


def test_a_kernel_runs_uncached_when_nothing_is_writable(double, tmp_path, monkeypatch):
    # A file where each folder would go stops root too, as permissions would not.
    (blocker := tmp_path / "__pycache__").touch()
    for name in ("HOME", "XDG_CACHE_HOME"):
        monkeypatch.setenv(name, str(blocker))
    with pytest.raises(RuntimeError, match="no locator"):
        numba.njit(cache=True)(double)
    assert kernel(double)(2.0) == 4.0


class Pair(NamedTuple):
    first: np.ndarray
    second: np.ndarray


@subroutine
def picked(pair, count):
    array = pair.first
    for _ in range(count):
        array = array.copy()
    return array


def test_a_kernel_neither_leaks_nor_frees_its_arguments():
    @kernel
    def both(pair, count):
        second = pair.second
        return picked(pair, count), second, pair

    pair = Pair(np.arange(3.0), np.ones(2))
    before = list(map(sys.getrefcount, pair))
    for count in (0, 1, 2):
        first, second, same = both(pair, count)
        assert (first is pair.first) == (count == 0)
        assert first.tolist() == [0, 1, 2]
        assert second is same.second is pair.second
    del first, second, same
    gc.collect()  # the compiler's frames
    assert list(map(sys.getrefcount, pair)) == before


def test_a_kernel_may_use_array_expressions_and_comprehensions():
    @kernel
    def total(x):
        return sum([2 * value for value in x * x + 1])

    assert total(np.arange(3.0)) == 16


def test_a_failure_to_compile_leaves_the_garbage_collector_on():
    with pytest.raises(numba.TypingError):
        kernel(lambda x: x.nothing)(1.0)
    assert gc.isenabled()


def started(code, folder, **variables):
    """In `folder`, which comes first on the path."""
    kept = {k: v for k, v in os.environ.items() if not k.startswith(("PYTENSOR", "NUMBA", "XDG"))}
    command = [sys.executable, "-c", code]
    return subprocess.Popen(command, cwd=folder, env=kept | variables, stdout=subprocess.PIPE)


def test_an_upgrade_compiles_a_kernel_whose_own_file_is_unchanged(tmp_path):
    (package := tmp_path / "utlvce_pm").mkdir()
    for name in ("_kernels.py", "_caches.py", "_compiler.py"):
        shutil.copy(Path(utlvce_pm.__file__).with_name(name), package)
    (package / "__init__.py").touch()
    (package / "outer.py").write_text(
        "from utlvce_pm._kernels import kernel\nfrom utlvce_pm.inner import FACTOR\n"
        "@kernel\ndef scaled(x):\n    return FACTOR * x\n"
    )
    code = "from utlvce_pm.outer import scaled as f; print(f(1), len(f.stats.cache_hits))"
    (package / "inner.py").write_text("FACTOR = 2")
    both_at_once = [started(code, tmp_path) for _ in range(2)]
    assert [run.communicate()[0].split()[0] for run in both_at_once] == [b"2", b"2"]
    assert started(code, tmp_path).communicate()[0].split() == [b"2", b"1"]
    (package / "inner.py").write_text("FACTOR = 30")
    assert started(code, tmp_path).communicate()[0].split() == [b"30", b"0"]


@pytest.mark.skipif(os.name == "nt", reason="PyTensor does not use the home folder there")
def test_a_home_that_cannot_be_written_to_is_no_obstacle(tmp_path):
    (home := tmp_path / "home").touch()
    code = "import utlvce_pm as ut; print(ut.sample_posterior.__name__)"
    assert started(code, tmp_path, HOME=str(home)).communicate()[0].strip() == b"sample_posterior"
