"""Fixtures for the tests and the doctests."""

import gc
import os
import signal
from pathlib import Path
from unittest import mock

os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "2")
os.environ.setdefault("MPLBACKEND", "agg")
# The tests' tensors are tiny. They spend their time in compiling and in threads that wait.
os.environ.setdefault(
    "XLA_FLAGS", "--xla_backend_optimization_level=0 --xla_cpu_parallel_codegen_split_count=1"
)
os.environ.setdefault("TF_NUM_INTRAOP_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import hypothesis
import keras
import numpy as np
import pytest
import tensorflow as tf

import e2ecomms as e2e
from e2ecomms.core import native
from e2ecomms.systems import energy

hypothesis.settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=25, database=None
)
hypothesis.settings.load_profile("seeded")

NO_FILES = "this test reads third parties' files, which the project may not distribute"

# It imports GNU Radio, which loads only under the system's interpreter.
collect_ignore = ["e2ecomms/radio/worker/flowgraphs.py"]

# A job in the background inherits SIGINT as ignored, and some tests press Ctrl-C.
if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:
    signal.signal(signal.SIGINT, signal.default_int_handler)

# For the tests of `tf.distribute`. TensorFlow accepts this only before its first operation.
tf.config.set_logical_device_configuration(
    tf.config.list_physical_devices("CPU")[0], [tf.config.LogicalDeviceConfiguration()] * 2
)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """CI installs every peer, so a skip there is a failure, unless third parties' files lack."""
    report = yield
    # Contract cases, doctests and scripts use GNU Radio too, and cannot ask for a fixture.
    if report.failed and "GNU Radio does not load under" in report.longreprtext:
        report.outcome = "skipped"
        report.longrepr = (report.location[0], 1, "GNU Radio is missing: `apt install gnuradio`")
    if report.skipped and os.environ.get("CI") and NO_FILES not in report.longreprtext:
        report.outcome = "failed"
        report.longrepr = f"No test may skip in CI: {report.longrepr}"
    return report


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """A doctest cannot be marked. Those that train a model take seconds each."""
    for item in items:
        examples = getattr(getattr(item, "dtest", None), "examples", ())
        if any(".fit(" in example.source for example in examples):
            item.add_marker("slow")


def pytest_collection_finish():
    """Spare the garbage collector from going through TensorFlow's modules again and again."""
    gc.freeze()


@pytest.fixture(autouse=True, scope="module")
def _seeded_tensorflow():
    tf.random.set_seed(0)


@pytest.fixture(autouse=True)
def _seeded(doctest_namespace):
    # Seeding TensorFlow makes it set up every operation anew, so that is done once per file. It
    # bears only on stateful draws such as `tf.random.normal`, which Keras and our layers avoid.
    with mock.patch.object(tf.random, "set_seed"):
        keras.utils.set_random_seed(0)
    doctest_namespace.update(e2e=e2e, keras=keras, np=np, tf=tf)


@pytest.fixture
def rough_energy(monkeypatch):
    """Eb to 0.1 dB, where a test only runs code: 0.01 dB takes seconds for a neural encoder."""
    monkeypatch.setattr(energy, "_STANDARD_ERROR", 10 * energy._STANDARD_ERROR)


@pytest.fixture(scope="session")
def reference():
    """The folder of third parties' files: matrices, constellations, curves and recordings."""
    folder = Path(__file__).parent.parent / "shared" / "reference"
    if not folder.is_dir():
        pytest.skip(f"{NO_FILES}, and {folder} is not there")
    return folder


@pytest.fixture(scope="session")
def sionna():
    """`sionna.phy`, the peer to compare with."""
    return pytest.importorskip("sionna.phy", reason="Sionna is missing: `make test` installs it")


@pytest.fixture(params=native.instruction_sets() or [None])
def instruction_set(request, monkeypatch):
    """Runs a test once with each build of the kernels that this machine can run."""
    if request.param is None:
        pytest.skip("the C++ kernels are not built: run `make kernels`")
    monkeypatch.setenv(native.SETTING, request.param)
    return request.param


@pytest.fixture(params=["eager", "graph", "xla"])
def in_mode(request):
    """Wraps a function so that it runs in each of TensorFlow's modes in turn."""
    if request.param == "eager":
        return lambda function: function
    return lambda function: tf.function(function, jit_compile=request.param == "xla")


@pytest.fixture(scope="session")
def strategy():
    """Two replicas. One for all tests: the collectives of two strategies in a process collide."""
    return tf.distribute.MirroredStrategy(["CPU:0", "CPU:1"])
