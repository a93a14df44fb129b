"""What lies between the encoder and the decoder: mapper, channel and demapper."""

import contextlib
from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import numpy as np
import tensorflow as tf

from ..channels import AWGN
from ..core import checks
from ..core.bits import label_bits
from ..core.chain import Chain
from ..core.seeds import seed_states
from ..core.snr import ebno_to_no
from ..core.tensors import align_left, as_bits, as_real, as_signal, last_axis
from ..modulation import Mapper

# Bits, symbols and `no`, with a row per block. `no` may also be a scalar, or `None`.
Samples = tuple[np.ndarray, np.ndarray, Any]


def checked_rate(name: str, rate: Any) -> float:
    """A code rate in (0, 1], from a number or a text such as `"1/2"`."""
    if isinstance(rate, str):
        try:
            rate = float(Fraction(rate))
        except (ValueError, ZeroDivisionError):
            raise ValueError(f"`{name}` must be a fraction such as '1/2', got {rate!r}.") from None
    return checks.positive(name, rate, high=1)


def checked_demapper(demapper: Any) -> Any:
    if isinstance(demapper, type) or not callable(demapper) or hasattr(demapper, "receiver"):
        raise TypeError(
            "`demapper` must be a layer or function from `(y, no)` to LLRs, such as "
            f"`Demapper(Constellation.qam(4))`, got {demapper!r}."
        )
    return demapper


def extrinsic_llrs(demapper: Any, y: Any, no: Any, prior: np.ndarray, feedback: bool) -> np.ndarray:
    """What `demapper` adds to `prior`. With no `feedback` it is not given the prior."""
    llr = np.asarray(demapper(y, no, prior=prior) if feedback else demapper(y, no))
    if llr.shape != prior.shape:
        raise ValueError(
            f"`demapper` must return one LLR for each bit, shape {prior.shape}, got {llr.shape}."
        )
    if not np.isfinite(llr).all():
        raise ValueError(f"`demapper` must return finite LLRs, got {llr[~np.isfinite(llr)][0]}.")
    return llr - prior if feedback else llr


def recorded(samples: Any) -> Samples:
    """A user's `(bits, y, no)`, checked, with a row per block."""
    if not isinstance(samples, tuple | list) or len(samples) != 3:
        raise TypeError(f"`samples` must be `(bits, y, no)`, got a `{type(samples).__name__}`.")
    bits = last_axis("bits", as_bits("bits", samples[0], "float32")).numpy()
    y = last_axis("y", as_signal("y", samples[1], "float32"))
    if not (bits.size and np.size(y)) or bits.shape[:-1] != y.shape[:-1] or bits.size % np.size(y):
        raise ValueError(
            "`samples` must hold bits of shape [..., s * m] and symbols of shape [..., s], got "
            f"{bits.shape} and {tuple(y.shape)}."
        )
    return bits.reshape(-1, bits.shape[-1]), *_as_rows(y, samples[2])


def _as_rows(y: tf.Tensor, no: Any) -> tuple[np.ndarray, Any]:
    if no is not None:
        no = align_left("no", as_real("no", no, "float32"), y).numpy()
        if no.ndim:
            width = y.shape[-1] if no.shape[-1] > 1 else 1
            no = np.broadcast_to(no, (*y.shape[:-1], width)).reshape(-1, width)
    return np.reshape(y, (-1, y.shape[-1])), no


class Transmission:
    """Sends bits as points of `constellation`, by default those of `demapper`, over `channel`."""

    def __init__(self, demapper: Any, channel: Any, constellation: Any) -> None:
        if constellation is None:
            constellation = getattr(demapper, "constellation", None)
        if constellation is None:
            raise ValueError(
                f"A `{type(demapper).__name__}` does not know the points that are sent: give "
                "`constellation`, or recorded `samples`."
            )
        self.mapper = Mapper(constellation)
        self.m = self.mapper.m
        self.channel = Chain(AWGN() if channel is None else channel, name="channel")
        self.takes_no = self.channel.takes("no")
        self.is_shaped = constellation.is_shaped

    def draw_bits(self, generator: np.random.Generator, blocks: int, length: int) -> np.ndarray:
        """Bits `[blocks, length]` whose labels have the probabilities of the points."""
        if not self.is_shaped:
            return generator.integers(0, 2, (blocks, length)).astype(np.float32)
        shares = self.mapper.constellation.probabilities.numpy().astype(float)
        labels = generator.choice(len(shares), (blocks, length // self.m), p=shares / shares.sum())
        return label_bits(self.m).astype(np.float32)[labels].reshape(blocks, length)

    def data_bits(self, code_rate: float) -> float:
        """Per symbol. With shaping, the parity bits come off the entropy."""
        if not self.is_shaped:
            return self.m * code_rate
        entropy, parity = float(self.mapper.constellation.entropy), self.m * (1 - code_rate)
        if entropy <= parity:
            raise ValueError(
                f"A code of rate {code_rate:g} has {parity:g} parity bits in a symbol, which leave "
                f"no data in the constellation's entropy of {entropy:.3g} bits."
            )
        return entropy - parity

    def __call__(
        self, bits: np.ndarray, ebno_db: float, code_rate: float, seed: int
    ) -> tuple[np.ndarray, Any]:
        """The received symbols and their `no`. Side values travel by name, as in a `Link`."""
        no = ebno_to_no(checks.number("ebno_db", ebno_db), self.data_bits(code_rate))
        points = self.mapper.constellation
        if self.is_shaped and not np.allclose(points.probabilities_at(no), points.probabilities):
            raise ValueError(
                "The probabilities must not depend on the SNR here, as they set the rate. Give "
                "`Constellation(points.points_at(no), points.probabilities_at(no))`."
            )
        x = self.mapper(bits, no)
        with self._seeded(seed):
            x, side = self.channel.run(x, {"no": no})
        side.warn_of_untaken()  # An equaliser belongs at the end of `channel` here.
        y = as_signal("The channel's output", x, "float32")
        return _as_rows(y, side.take(self.channel, ["no"], y).get("no"))

    @contextlib.contextmanager
    def _seeded(self, seed: int) -> Iterator[None]:
        """The channel's draws follow from `seed`, and afterwards go on as if there were none."""
        states = seed_states(self.channel)
        saved = [state.numpy() for state in states]
        try:
            for index, state in enumerate(states):
                state.assign([seed, index << 20])
            yield
        finally:
            for state, value in zip(states, saved, strict=True):
                state.assign(value)
