"""Transmitter, channel and receiver as one Keras model."""

import contextlib
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import keras
import numpy as np
import tensorflow as tf

from ..core import checks
from ..core.branches import check_sizes
from ..core.chain import Chain
from ..core.errors import LinkWarning, cause_first
from ..core.export import export_with
from ..core.files import PathLike
from ..core.layer import by_name, register
from ..core.routing import run_steps
from ..core.settings import is_ours
from ..core.side_values import SideValues
from ..core.tensors import as_bits, last_axis
from ..core.types import LossLike, OptimizerLike, PerExample, Steps, TensorLike
from . import link_checks, users
from .ebno import NoiseFromEbno
from .training import weighs_each_bit


@register
class Link(NoiseFromEbno):
    r"""A whole link from bits to LLRs, which works out the noise for an Eb/N0 by itself.

    .. math:: N_0 = \frac{E_b}{10^{(E_b/N_0)_\mathrm{dB} / 10}}, \qquad
              E_b = \frac{\mathbb{E} \|x\|^2}{k \, r}

    :math:`x` is the transmitter's output for :math:`k` = `num_bits` bits, so code, pilots and
    oversampling are all counted. :math:`E_b` is measured to 0.01 dB, in training and in inference,
    and again when weights or settings have changed: see `calibrate`. The signal is never rescaled.

    Every layer whose `call` takes `no` is given it. A layer may return `(signal, {name: value})`,
    and later layers that take those names get those side values.

    With several users, their bits lie side by side in one block, and so do their LLRs. :math:`E_b`
    is then all energy over all bits, and `user_ebno_db` gives each user's own Eb/N0.

    Args:
        transmitter: A layer or a list of layers, from bits to a signal. Any callable on tensors
            may stand in a list, but then the link cannot be saved.
        channel: Likewise, from signal to signal.
        receiver: Likewise, from signal to LLRs.
        num_bits: Information bits per example, :math:`k`, or a list with those of each user. The
            attribute is their sum, and `user_bits` keeps them apart.
        ebno_db: Eb/N0 in dB, or a `(low, high)` tuple to draw one per example. A callback may
            assign it during `fit`. A variable is read in each call.
        code_rate: The rate :math:`r` of an outer code that is left out while training.
        seed: Fixes the draws from a range of Eb/N0.
        user_weights: What each user's bits count for in the loss. With the default loss, `fit`
            then maximises the sum of the users' rates with these weights.

    Call arguments:
        bits: Information bits, `[..., num_bits]`.
        ebno_db: In place of the link's own: a number, a range, or one value per example.
        training: Whether the layers are in training.

    Returns:
        LLRs, `[..., num_bits]`.

    Example:
        >>> qpsk = e2e.Constellation.qam(2)
        >>> link = e2e.Link(e2e.Mapper(qpsk), e2e.AWGN(), e2e.Demapper(qpsk), num_bits=4)
        >>> round(link.no(10.0), 6)
        0.05
        >>> (link([[0, 1, 1, 0]], ebno_db=20.0) > 0).numpy()
        array([[False,  True,  True, False]])
    """

    _added = ("user_weights",)

    def __init__(
        self,
        transmitter: Steps,
        channel: Steps,
        receiver: Steps,
        *,
        num_bits: int | Sequence[int],
        ebno_db: checks.Range | None = None,
        code_rate: float = 1,
        seed: int | None = None,
        user_weights: Sequence[float] | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(ebno_db, code_rate, seed, **kwargs)
        self.transmitter = Chain(transmitter, name="transmitter")
        self.channel = Chain(channel, returns_side_values=True, name="channel")
        self.receiver = Chain(receiver, name="receiver")
        for part in self._parts:
            part.belongs_to(self)
        self._user_bits = users.checked_user_bits(num_bits)
        self.num_bits = sum(self._user_bits)
        self.user_weights = users.checked_user_weights(user_weights, len(self._user_bits))

    @property
    def _parts(self) -> Iterator[Chain]:
        # No list, or Keras would save the weights under this name.
        yield from (self.transmitter, self.channel, self.receiver)

    @property
    def channel_takes_no(self) -> bool:
        """Whether `ebno_db` sets the channel's noise, and is not only known to the two ends."""
        return self.channel.takes("no")

    def send(
        self, bits: TensorLike, ebno_db: PerExample | None = None, training: bool | None = None
    ) -> tuple[Any, SideValues]:
        """Run transmitter and channel: the received signal, and the side values for a receiver."""
        return self.channel.run(*self.transmitter.run(*self._start(bits, ebno_db, training)))

    def _start(self, bits: Any, ebno_db: Any, training: Any) -> tuple[tf.Tensor, SideValues]:
        """The checked bits, and the side values with which they set out."""
        bits = self._checked_bits(bits)
        no = self._noise_in_mode(bits, ebno_db, training)
        side = SideValues({"no": no, "training": training}, self._notes)
        side.user_sizes = self.user_bits
        return bits, side

    def _checked_bits(self, bits: Any) -> tf.Tensor:
        return last_axis("bits", as_bits("bits", bits, self.dtype), self.num_bits)

    def call(
        self, bits: tf.Tensor, ebno_db: PerExample | None = None, training: bool | None = None
    ) -> tf.Tensor:
        llr, side = self.receiver.run(*self.send(bits, ebno_db, training))
        self._finish(side, llr)
        return llr

    def _finish(self, side: SideValues, llr: Any = None) -> None:
        """Warn of what a whole pass through the link has shown."""
        side.warn_of_untaken()
        check_sizes(side, self, self.user_bits)
        for message in link_checks.slips(self, "no" in side and not self._notes.stand_in_no, llr):
            self._notes.warn_once(message)

    def build(self, input_shape: Any = None) -> None:
        """Create all weights. The channel is only traced, so a radio sends nothing."""
        if all(part.only_layers for part in self._parts):
            bits = keras.KerasTensor((None, self.num_bits), self.dtype)
            with cause_first(), self._notes.with_stand_in_no():
                self.compute_output_spec(bits, ebno_db=0.0)

    def compile(
        self,
        optimizer: OptimizerLike = "adam",
        loss: LossLike | None = None,
        *args: Any,
        **kwargs: Any,
    ) -> None:
        """As in Keras. The default loss is the binary cross-entropy of the LLRs.

        With several users, `metrics` may hold a list for each. The logs then have `user0_bmi`.
        """
        options = by_name(keras.Model.compile, (optimizer, loss, *args), kwargs)
        if not self._built_in_loss:
            link_checks.check_loss(loss)
            options["loss"] = self._default_loss() if loss is None else loss
        link_checks.check_metrics([options.get("metrics"), options.get("weighted_metrics")])
        link_checks.check_loss_weights(options.get("loss_weights"), len(self.user_bits))
        for name in {"metrics", "weighted_metrics"} & options.keys():
            options[name] = users.metrics_by_user(name, options[name], self.user_bits)
        super().compile(**options)

    def _default_loss(self) -> keras.losses.Loss:
        return keras.losses.BinaryCrossentropy(from_logits=True)

    def compute_loss(
        self,
        x: tf.Tensor | None = None,
        y: tf.Tensor | None = None,
        y_pred: tf.Tensor | None = None,
        sample_weight: tf.Tensor | None = None,
        training: bool = True,
    ) -> tf.Tensor:
        """As in Keras, but `y` is `x` by default, and `sample_weight` may be given per bit."""
        y = x if y is None else y
        if self.user_weights is not None:
            sample_weight = users.weight_of_each_bit(self, y_pred, sample_weight)
        if weighs_each_bit(self.loss, y, y_pred, sample_weight):
            y, y_pred = (keras.ops.expand_dims(one, -1) for one in (y, y_pred))
        elif self.user_weights is not None:
            raise ValueError(
                "`user_weights` needs one of Keras's losses, which can weigh each bit. In a loss "
                "of your own, weigh the users' bits yourself."
            )
        return super().compute_loss(x, y, y_pred, sample_weight, training)

    def compute_metrics(
        self,
        x: tf.Tensor,
        y: tf.Tensor | None,
        y_pred: tf.Tensor,
        sample_weight: tf.Tensor | None = None,
    ) -> Any:
        return super().compute_metrics(x, x if y is None else y, y_pred, sample_weight)

    def _require_weights(self) -> None:
        self._build_once()
        for part in self._parts:
            part.require_weights()

    def load_weights(self, *args: Any, **kwargs: Any) -> None:
        self._require_weights()
        super().load_weights(*args, **kwargs)

    def save_weights(self, *args: Any, **kwargs: Any) -> None:
        self._require_weights()
        super().save_weights(*args, **kwargs)

    def get_weights(self) -> list[np.ndarray]:
        self._build_once()
        return super().get_weights()

    def set_weights(self, weights: Sequence[Any]) -> None:
        self._require_weights()
        super().set_weights(weights)

    def save(self, *args: Any, **kwargs: Any) -> None:
        self._build_once()
        super().save(*args, **kwargs)

    def export(self, filepath: PathLike, *args: Any, **kwargs: Any) -> None:
        """Write a SavedModel that runs without this package.

        Its `serve` takes bits `[batch, num_bits]`, and a scalar `ebno_db` if the link has none of
        its own and its channel takes `no`.
        """
        self.calibrate()
        if kwargs.get("input_signature") is not None:
            super().export(filepath, *args, **kwargs)
            return
        inputs = [tf.TensorSpec([None, self.num_bits], self.dtype, "bits")]
        if self.ebno_db is None and self.channel_takes_no:
            inputs.append(tf.TensorSpec([], self.dtype, "ebno_db"))
        export_with(self, inputs, filepath, *args, **kwargs)

    def summary(self, *args: Any, expand_nested: bool = True, **kwargs: Any) -> None:
        self._build_once()
        self._show_shapes()
        super().summary(*args, expand_nested=expand_nested, **kwargs)

    def _show_shapes(self) -> None:
        """Call each layer on symbolic tensors, which is how Keras learns its output shape."""
        x = keras.KerasTensor((None, self.num_bits), self.dtype)
        side = SideValues({"no": 1.0})
        # The rest keep their "?" if a layer cannot be traced.
        with contextlib.suppress(TypeError, ValueError, RuntimeError), warnings.catch_warnings():
            warnings.simplefilter("ignore", LinkWarning)
            for part in self._parts:
                if not part.only_layers:
                    break
                part(x, **side)
                x, side = run_steps(part.steps, x, side)

    def get_config(self) -> dict[str, Any]:
        for part in self._parts:
            part._setting("steps")  # It refuses what cannot be saved, by the name of the part.
        config = super().get_config()
        if self.code_rate != 1 and is_ours(type(self)):  # Some take it only among `**kwargs`.
            config.setdefault("code_rate", self.code_rate)
        return config

    def _argument(self, name: str) -> Any:
        has_users = name == "num_bits" and len(self.user_bits) > 1
        return list(self.user_bits) if has_users else super()._argument(name)

    def _setting(self, name: str) -> Any:
        value = super()._setting(name)
        return value._setting("steps") if isinstance(value, Chain) and not value.ignores else value
