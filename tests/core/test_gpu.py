"""A machine with a GPU. There is none: TensorFlow's lists of devices are stood in for."""

import types

import keras
import numpy as np
import pytest
import tensorflow as tf

import e2ecomms as e2e
from e2ecomms.core import native

pytestmark = pytest.mark.skipif(not native.instruction_sets(), reason="the kernels are not built")
GPU = tf.config.PhysicalDevice("/physical_device:GPU:0", "GPU")
BITS = np.zeros((4, 2), "float32")


@pytest.fixture
def gpu(monkeypatch):
    """Plugs in a GPU. One that `set_visible_devices` hides is still a physical device."""

    def listing(real):
        return lambda kind=None: real(kind) + [GPU] * (kind in (None, "GPU"))

    def plug_in(visible):
        monkeypatch.delenv(native.SETTING, raising=False)
        for name in ["list_physical_devices"] + ["get_visible_devices"] * visible:
            monkeypatch.setattr(tf.config, name, listing(getattr(tf.config, name)))

    return plug_in


@pytest.fixture
def kernel_calls(monkeypatch):
    calls, call = [], native.Kernel.__call__

    def noted(kernel, function, /, *arguments, **named):
        calls.append(kernel.stem.name)
        call(kernel, function, *arguments, **named)

    monkeypatch.setattr(native.Kernel, "__call__", noted)
    return calls


def link(**settings):
    points = e2e.Constellation.qam(2)
    receiver = e2e.Demapper(points)
    return e2e.Link(e2e.Mapper(points), e2e.AWGN(**settings), receiver, num_bits=2, ebno_db=3)


@pytest.mark.parametrize("visible", [False, True])
def test_our_models_use_xla_only_when_asked_to(gpu, visible):
    gpu(visible)
    assert keras.Sequential([keras.layers.Dense(1)]).jit_compile  # The stand-in convinces Keras.
    model = link()
    assert model.jit_compile is False
    for settings, expected in (({}, False), ({"jit_compile": True}, True), ({}, False)):
        model.compile("adam", **settings)
        assert model.jit_compile is expected
    model.compile("adam", jit_compile="auto")
    assert model.jit_compile is False


def test_beside_a_hidden_gpu_kernels_and_checks_stay_and_kernel_info_is_true(gpu, kernel_calls):
    gpu(visible=False)
    ours = link()
    ours.compile("adam")
    ours.evaluate(BITS, BITS, verbose=0)
    assert "demapper_kernel" in kernel_calls
    assert e2e.kernel_info(ours)["native"]
    with pytest.raises(tf.errors.InvalidArgumentError, match="bits"):
        ours.evaluate(BITS + 0.5, BITS, verbose=0)

    kernel_calls.clear()
    plain = keras.Sequential([e2e.AWGN(no=1.0)])
    plain.predict(BITS, verbose=0)
    assert not kernel_calls
    assert "under XLA" in e2e.kernel_info(plain)["reason"]
    assert "jit_compile=False" in e2e.kernel_info()["note"]


def test_without_a_gpu_there_is_no_note():
    if tf.config.list_physical_devices("GPU"):
        pytest.skip("this machine has a GPU")
    assert sorted(e2e.kernel_info()) == ["instruction_set", "native", "reason", "threads"]


@pytest.mark.parametrize("setting", ["cpu", "portable"])
def test_kernels_can_stay_on_the_cpu_beside_a_gpu(gpu, kernel_calls, monkeypatch, setting):
    gpu(visible=True)
    link()(BITS)
    assert not kernel_calls
    assert "E2ECOMMS_KERNEL=cpu" in e2e.kernel_info()["reason"]
    monkeypatch.setenv("E2ECOMMS_KERNEL", setting)
    link(native=False)(BITS)
    assert set(kernel_calls) == {"mapper_kernel", "demapper_kernel"}
    best = native.instruction_sets()[-1]
    assert e2e.kernel_info()["instruction_set"] == (best if setting == "cpu" else setting)


def test_on_windows_the_advice_is_wsl_and_no_compiler(monkeypatch):
    native._warn_once.cache_clear()
    monkeypatch.setattr(native, "sys", types.SimpleNamespace(platform="win32"))
    with pytest.warns(RuntimeWarning, match="WSL") as caught:
        native._warn_once("the C++ kernels were not built")
    assert "compiler" not in str(caught[0].message)


def test_error_rates_count_each_bit_once_on_two_devices(strategy):
    with strategy.scope():
        metric = e2e.BitErrorRate()
    update = tf.function(lambda llr: strategy.run(metric.update_state, (BITS, llr)))
    for llr in (1.0, -1.0, -1.0, -1.0):
        update(tf.fill(BITS.shape, llr))
    assert float(metric.result()) == 0.25
