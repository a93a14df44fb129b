import os
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import tensorflow as tf

import e2ecomms as e2e
from e2ecomms.core import native
from e2ecomms.core.files import atomic_path
from e2ecomms.modulation.demapper import _KERNEL as DEMAPPER


def calls_python(layer, **settings):
    graph = tf.function(layer, **settings).get_concrete_function(tf.zeros([4], tf.complex64)).graph
    return any(op.type.startswith("PyFunc") for op in graph.get_operations())


def demapper(**settings):
    return e2e.Demapper(e2e.Constellation.qam(2), no=1.0, **settings)


def test_the_kernel_is_the_default_and_can_be_switched_off(instruction_set, monkeypatch):
    info = e2e.kernel_info()
    assert (info["native"], info["instruction_set"]) == (True, instruction_set)
    assert calls_python(demapper())
    assert not calls_python(demapper(), jit_compile=True)
    assert not calls_python(demapper(native=False))
    monkeypatch.setenv("E2ECOMMS_KERNEL", "none")
    assert not calls_python(demapper())
    assert not e2e.kernel_info()["native"]


def test_an_unknown_build_is_named(monkeypatch):
    monkeypatch.setenv("E2ECOMMS_KERNEL", "neon")
    with pytest.raises(ValueError, match=r"`E2ECOMMS_KERNEL` must be one of .* got 'neon'"):
        e2e.kernel_info()


def test_without_a_build_layers_work_and_say_once_that_they_are_slow(monkeypatch):
    monkeypatch.setattr(native, "_load", lambda *_: "no compiler was found")
    native._warn_once.cache_clear()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        results = [demapper()([0.5j]) for _ in range(2)]
    assert sum("slower, because no compiler" in str(warning.message) for warning in caught) == 1
    np.testing.assert_allclose(results[1], [0, -np.sqrt(2)], atol=1e-6)
    assert e2e.kernel_info()["reason"] == "no compiler was found"


def demap_on(threads, y):
    """The kernel alone, which a child of `fork` can call although TensorFlow cannot run there."""
    points, llr = (
        np.random.default_rng(0).normal(size=(256, 2)).astype("f"),
        np.empty((len(y), 8), "f"),
    )
    DEMAPPER("demap", points, None, 8, y, len(y), 2, np.ones(1, "f"), 1, None, True, threads, llr)
    return llr


def test_callers_share_threads_that_last(instruction_set):
    inputs = np.random.default_rng(1).normal(size=(24, 2000, 2)).astype("f")
    with ThreadPoolExecutor(3) as callers:
        together = list(callers.map(lambda y: demap_on(3, y), inputs))
    np.testing.assert_array_equal(together, [demap_on(1, y) for y in inputs])


@pytest.mark.skipif(sys.platform != "linux", reason="it counts threads in /proc")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_child_starts_threads_of_its_own_once():
    y = np.random.default_rng(1).normal(size=(2000, 2)).astype("f")
    expected = demap_on(3, y)
    if not (child := os.fork()):
        is_right = False
        try:
            is_right = all(np.array_equal(demap_on(3, y), expected) for _ in range(5))
            is_right &= len(os.listdir("/proc/self/task")) == 3
        finally:
            os._exit(not is_right)
    assert os.waitpid(child, 0)[1] == 0


@pytest.mark.slow
def test_import_is_light_and_threads_follow_tensorflow():
    script = (
        "import sys, keras; before = set(sys.modules); import e2ecomms, tensorflow as tf\n"
        "heavy = {'matplotlib', 'ray', 'uhd', 'sigmf'}\n"
        "assert not heavy & (set(sys.modules) - before) and not heavy - {'matplotlib'} & before\n"
        "tf.config.threading.set_intra_op_parallelism_threads(3)\n"
        "assert e2ecomms.kernel_info()['threads'] == 3"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, check=False)
    assert done.returncode == 0, done.stderr


def test_a_failed_write_leaves_the_old_file(tmp_path):
    def fail_halfway():
        with atomic_path(tmp_path / "result.json") as draft:
            draft.write_text("half")
            raise OSError("disk full")

    (tmp_path / "result.json").write_text("old")
    with pytest.raises(OSError, match="disk full"):
        fail_halfway()
    assert os.listdir(tmp_path) == ["result.json"]
    assert (tmp_path / "result.json").read_text() == "old"
