"""Loading the C++ kernels, and letting one stand in for a TensorFlow definition."""

import contextlib
import ctypes
import functools
import math
import os
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import keras
import numpy as np
import tensorflow as tf

from . import checks
from .gradients import gradient_of, with_gradient
from .signature import Signature, address
from .tracing import in_export, in_xla

SETTING = "E2ECOMMS_KERNEL"
_INSTRUCTION_SETS = ("portable", "avx2", "avx512")
_PROBE = Path(__file__).with_name("cpu_probe")
# A call from a graph into Python takes as long as simple operations on about this many numbers.
_FEWEST_ENTRIES = 2**13
_batches: list[None] = []  # One entry for each that is running. A list needs no lock.


class BadValue(ValueError):
    """A kernel met an input that its layer refuses. The layer catches this, to name the value."""


_FAILURES = {
    1: (ValueError, "was given sizes that do not fit together"),
    2: (ValueError, "was given an index out of range"),
    3: (MemoryError, "ran out of memory"),
    4: (BadValue, "was given a value out of range"),
}


@functools.cache
def _load(stem: Path, instruction_set: str) -> ctypes.CDLL | str:
    """The library built from `stem`.cpp, or the reason why there is none."""
    path = stem.with_name(f"{stem.name}_{instruction_set}.so")
    if not path.exists():
        return "the C++ kernels were not built when the package was installed"
    try:
        library = ctypes.CDLL(str(path))
        if stem != _PROBE and not isinstance(probe := _load(_PROBE, "portable"), str):
            pool = ctypes.cast(probe.run_in_pool, ctypes.c_void_p)
            ctypes.c_void_p.in_dll(library, "thread_pool").value = pool.value
    except (OSError, AttributeError, ValueError) as error:  # The last two: built from older code.
        return f"the C++ kernels do not load ({error})"
    return library


def instruction_sets() -> tuple[str, ...]:
    """The builds that this machine can run, slowest first."""
    probe = _load(_PROBE, "portable")
    return () if isinstance(probe, str) else _INSTRUCTION_SETS[: probe.instruction_level() + 1]


def _instruction_set() -> str | None:
    available, wanted = instruction_sets(), os.environ.get(SETTING, "").lower()
    if wanted in ("", "cpu"):
        return available[-1] if available else None
    if wanted not in ("none", *available):
        options = ("none", "cpu", *available)
        raise ValueError(f"`{SETTING}` must be one of {options} on this machine, got {wanted!r}.")
    return None if wanted == "none" else wanted


def threads() -> int:
    """How many threads a kernel may use now: its batch's share of `all_threads`."""
    return -(-_settled_threads() // max(len(_batches), 1))


@functools.cache
def _settled_threads() -> int:
    """Asking TensorFlow takes longer than a small kernel. Once it runs, its answer stays."""
    return all_threads()


@contextlib.contextmanager
def sharing_threads() -> Iterator[None]:
    """Run one of several batches. More threads than processors would only wait for each other."""
    _batches.append(None)
    try:
        yield
    finally:
        _batches.pop()


def all_threads() -> int:
    """How many threads the kernels have: as many as TensorFlow's own operations."""
    limit = tf.config.threading.get_intra_op_parallelism_threads()
    limit = limit or int(os.environ.get("TF_NUM_INTRAOP_THREADS") or 0)
    if limit > 0:
        return limit
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _obstacle(stem: Path) -> str | None:
    """Why a kernel that the user has not switched off cannot run, if there is a reason."""
    library = _load(stem, _instruction_set() or "portable")
    if isinstance(library, str):
        return library
    probe = _load(_PROBE, "portable")
    return probe if isinstance(probe, str) else None


def _switched_off() -> str | None:
    wanted = os.environ.get(SETTING, "").lower()
    if wanted == "none":
        return f"{SETTING} is set to 'none'"
    if not wanted and tf.config.get_visible_devices("GPU"):
        return f"TensorFlow sees a GPU. Set {SETTING}=cpu to keep the kernels beside it"
    return None


def kernel_info(model: keras.Model | None = None) -> dict[str, Any]:
    """Tell whether layers run their C++ kernels, and how.

    A kernel runs in float32 on the CPU, in eager and graph mode, and never under XLA. A layer built
    with `native=False` always runs its TensorFlow definition, and so does every layer if TensorFlow
    sees a GPU. The environment variable `E2ECOMMS_KERNEL` overrides that: `none` switches all
    kernels off, and `cpu` keeps them beside a GPU. So do `portable`, `avx2` and `avx512`, which
    also pick a build.

    Args:
        model: Answer for its `fit`, `evaluate` and `predict`, which may use XLA.

    Returns:
        `"native"` (is the C++ in use), `"instruction_set"`, `"threads"`, and `"reason"`, which
        says why not and is otherwise `None`. With no `model`, there is also a `"note"` if the
        answer does not hold for plain Keras models, because Keras would compile them with XLA.

    Example:
        >>> sorted(e2e.kernel_info(e2e.BitwiseAutoencoder(2)))
        ['instruction_set', 'native', 'reason', 'threads']
    """
    obstacles = (_obstacle(kernel.stem) for kernel in Kernel.all)
    reason = _switched_off() or next(filter(None, obstacles), None)
    if model is not None and checks.instance("model", model, keras.Model).jit_compile:
        reason = reason or "the model runs under XLA. Compile it with `jit_compile=False`"
    info = {
        "native": reason is None,
        "instruction_set": None if reason else _instruction_set(),
        "threads": all_threads(),
        "reason": reason,
    }
    if model is None and reason is None and keras.Model(name="plain").jit_compile:
        info["note"] = (
            "This machine has a GPU, so Keras runs your own models under XLA, with no kernels and "
            "no checks of values. Compile them with `jit_compile=False`, as those of e2ecomms are."
        )
    return info


@functools.cache
def _warn_once(obstacle: str) -> None:
    mend = "Install a C++17 compiler (GCC or Clang) and reinstall the package"
    if sys.platform == "win32":
        mend = "They do not build on Windows: install the package under WSL 2"
    warnings.warn(
        f"e2ecomms will simulate several times slower, because {obstacle}. {mend}, or set "
        f"{SETTING}=none to accept it.",
        RuntimeWarning,
        stacklevel=3,
    )


class Kernel:
    """The C++ file `name`.cpp in the folder of the module `beside`. It is loaded on first use.

    Each keyword names one of its entry points, and gives the parameters as `Signature` reads them.
    """

    all: list["Kernel"] = []  # noqa: RUF012 (those of the whole package)

    def __init__(self, beside: str, name: str, **entry_points: str) -> None:
        self.stem = Path(beside).with_name(name)
        self.signatures = {name: Signature(name, text) for name, text in entry_points.items()}
        Kernel.all.append(self)

    def serves(self, dtype: Any) -> bool:
        """Whether the kernel can take a call that is now being made in precision `dtype`."""
        if tf.as_dtype(dtype) != tf.float32 or _switched_off() or in_xla() or in_export():
            return False
        if obstacle := _obstacle(self.stem):
            _warn_once(obstacle)
        return obstacle is None

    def __call__(self, function: str, /, *arguments: Any, **named: Any) -> None:
        """Check the arguments, and call an entry point with the GIL released."""
        checked = self.signatures[function].bind(*arguments, **named)
        library = _load(self.stem, _instruction_set() or "portable")
        if isinstance(library, str):
            raise RuntimeError(f"`{function}` cannot run, because {library}.")
        if status := getattr(library, function)(*checked):
            error, text = _FAILURES[status]
            raise error(f"The kernel `{function}` {text}.")


def empty(shape: Sequence[int], dtype: Any = np.float32) -> np.ndarray:
    """An array for a kernel's result. It lies on a 64-byte boundary, or a graph would copy it."""
    memory = np.empty(math.prod(shape) * np.dtype(dtype).itemsize + 64, np.uint8)
    return np.ndarray(shape, dtype, memory, -address(memory) % 64)


@functools.cache
def keep_freed_memory() -> None:
    """Spare each batch the page faults of new memory, which take as long as most kernels.

    glibc returns free memory to the system once it exceeds twice the largest block that was ever
    freed, counting blocks of up to 32 MiB. So such a block is freed, without being touched.
    """
    np.empty(2**25 - 2**16, np.uint8)


def as_floats(x: np.ndarray) -> np.ndarray:
    """A float32 or complex64 array as a flat view of its real numbers."""
    return x.reshape(-1).view(np.float32)


def is_worth_a_call(x: tf.Tensor) -> bool:
    """False in a graph that is known to be quicker with a few operations of its own on `x`."""
    size = x.shape.num_elements()
    return size is None or size >= _FEWEST_ENTRIES or tf.executing_eagerly()


def calls_python_anyway() -> bool:
    """Whether a kernel would not be what keeps the graph that is being traced from an export."""
    if tf.executing_eagerly():
        return True
    operations = tf.compat.v1.get_default_graph().get_operations()
    return any(operation.type == "PyFuncStateless" for operation in operations)


def call_numpy(
    function: Callable[..., Sequence[np.ndarray]],
    inputs: Sequence[tf.Tensor],
    outputs: Sequence[tf.TensorSpec],
) -> list[tf.Tensor]:
    """Run a NumPy function on tensors, in eager or graph mode. It must not write to its inputs."""

    def run(*arrays: Any) -> list[np.ndarray]:
        return list(function(*[np.asarray(array, order="C") for array in arrays]))

    if tf.executing_eagerly():
        return [tf.convert_to_tensor(result) for result in run(*inputs)]
    results = tf.numpy_function(run, inputs, [spec.dtype for spec in outputs], stateful=False)
    return [
        tf.ensure_shape(result, spec.shape)
        for result, spec in zip(tf.nest.flatten(results), outputs, strict=True)
    ]


def accelerate(
    native: Callable[..., Sequence[np.ndarray]],
    definition: Callable[..., Sequence[tf.Tensor]],
    inputs: Sequence[tf.Tensor],
    outputs: Sequence[tf.TensorSpec],
    native_gradient: Callable[..., Sequence[np.ndarray]] | None = None,
) -> list[tf.Tensor]:
    """`with_gradient` for a NumPy function: values from `native`, the gradient from `definition`.

    Both map `inputs` to a sequence like `outputs`. The definition runs only when a gradient is
    asked for. It must not read variables: pass their values among the inputs.

    `native_gradient` stands in for that gradient in the same way. It maps the inputs, followed by
    the gradient of each output, to the gradient of each input.
    """
    count = len(inputs)
    by_definition = gradient_of(lambda tensors: list(definition(*tensors)))

    def backward(tensors: list[tf.Tensor], upstream: list[tf.Tensor]) -> list[tf.Tensor]:
        if native_gradient is None:
            return by_definition(tensors, upstream)
        return accelerate(
            native_gradient,
            lambda *both: by_definition(list(both[:count]), list(both[count:])),
            [*tensors, *upstream],
            [tf.TensorSpec(x.shape, x.dtype) for x in tensors],
        )

    return with_gradient(lambda x: call_numpy(native, x, outputs), backward, list(inputs))
