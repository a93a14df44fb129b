"""The iterative BP-CNN decoder of Liang et al."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import keras
import numpy as np
import tensorflow as tf

from ...codes.ldpc import BPDecoder, BPState, LDPCCode
from ...core import checks
from ...core.layer import Brick, register
from ...core.settings import Forwarded
from ...core.snr import checked_no
from ...core.tensors import as_real, as_rows, from_rows, shape_of
from ...core.tracing import in_xla
from ...core.types import NoiseVariance, TensorLike
from .calibration import MOST_LEVELS, Calibration
from .denoiser import CNNDenoiser
from .inputs import samples_and_no
from .whiteness import is_white

_PRESETS = {"large": CNNDenoiser.large, "small": CNNDenoiser.small}
_FEWEST_WORDS = 8  # For a noise level to be calibrated.


def _wants_channel_axis(denoiser: keras.layers.Layer) -> bool:
    """Whether the model takes `[batch, n, 1]`, as Keras's convolutions and recurrent layers do."""
    if isinstance(denoiser, keras.Sequential) and denoiser.layers:
        if hasattr(denoiser, "input_shape"):
            return len(denoiser.input_shape) == 3
        return _wants_channel_axis(denoiser.layers[0])
    if isinstance(denoiser, keras.layers.RNN | keras.layers.Bidirectional):
        return True
    spec = keras.tree.flatten(denoiser.input_spec)[0]
    return spec is not None and 3 in (spec.ndim, spec.min_ndim)


def _build_if_sequential(denoiser: keras.layers.Layer, n: int) -> None:
    """A `Sequential` that has just been loaded insists on the very shape that it declares."""
    if isinstance(denoiser, keras.Sequential) and not denoiser.built and denoiser.layers:
        first = keras.Model.layers.fget(denoiser)[0]  # Its own list leaves out the input.
        guess = (None, n, 1) if _wants_channel_axis(denoiser) else (None, n)
        denoiser.build(getattr(first, "batch_shape", guess))


def _of_the_same_kind(denoiser: keras.layers.Layer) -> keras.layers.Layer:
    if isinstance(denoiser, keras.Model):
        return keras.models.clone_model(denoiser)
    return type(denoiser).from_config(denoiser.get_config())


def _checked_iterations(iterations: Any, rounds: int) -> int | tuple[int, ...]:
    if not isinstance(iterations, list | tuple) and np.ndim(iterations) == 0:
        return checks.integer("iterations", iterations)
    if len(iterations) != rounds + 1:
        raise ValueError(
            f"`iterations` as a list must have one number for each of the `rounds + 1` = "
            f"{rounds + 1} runs of BP, got {len(iterations)}."
        )
    return tuple(checks.integer("iterations", count) for count in iterations)


def _enough_of(chosen: dict[float, tf.Tensor]) -> dict[float, np.ndarray]:
    """The chosen rows, by rising `no`, of the levels that have enough. If none is chosen, all."""
    rows = {no: np.flatnonzero(chosen[no]) for no in sorted(chosen)}
    if not any(map(len, rows.values())):
        rows = {no: np.arange(len(chosen[no])) for no in rows}
    enough = min(_FEWEST_WORDS, max(map(len, rows.values())))
    return {no: found for no, found in rows.items() if len(found) >= enough}


class _Words(NamedTuple):
    """Words on their way through the rounds, with a row for each."""

    y: tf.Tensor
    no: tf.Tensor
    llr: tf.Tensor  # What the last run of BP was given,
    state: BPState  # and where it ended.

    def take(self, rows: tf.Tensor) -> "_Words":
        return tf.nest.map_structure(lambda x: tf.gather(x, rows), self)

    @property
    def noise(self) -> tf.Tensor:
        """What is left of `y` without the hard decisions."""
        return self.y - 1 + 2 * tf.cast(self.state.codeword > 0, self.y.dtype)


@register
class BPCNNDecoder(Brick):
    r"""Decode BPSK in correlated noise, with a network that estimates the noise between BP runs.

    Each round takes the hard decisions :math:`\hat s` of the last run, and starts BP afresh:

    .. math:: v = y - \mathrm{CNN}(y - \hat s), \qquad \ell = \log \frac{h(v + 1)}{h(v - 1)}

    :math:`h` is the density of the residual noise in :math:`v`. `calibrate` measures it, and it is
    saved with the weights. A `BPCNN` link trains the network and calibrates.

    In white Gaussian noise the network has nothing to find, and a restart only loses what BP had
    reached. With `keep_messages`, a word goes on from its LLRs and messages, as in one long run
    of BP, if both :math:`y - \hat s` and :math:`y` pass the Ljung-Box test for whiteness.

    Args:
        code: The `LDPCCode`.
        denoiser: `"large"` or `"small"` for the paper's `CNNDenoiser`s, a Keras layer or model, or
            a list with one for each round. It maps `[batch, n]` to the same shape. One whose input
            is declared as `[batch, n, 1]`, as by a `Conv1D`, is given that.
        iterations: The limit on flooding sum-product iterations in each of the `rounds + 1` runs,
            or a list with one for each run.
        rounds: How many times the noise is estimated.
        shared: Whether all rounds use one network, if `denoiser` is not a list. If not, later
            rounds get new networks of the same kind. Each round has its own calibration.
        residual: `"gaussian"` takes :math:`h` as Gaussian with the measured power, and
            `"empirical"` takes the measured histogram.
        keep_messages: Whether BP goes on, and ignores the network, for words whose noise is white.
        early_stop: Whether decoding ends for a word once its syndrome is zero. Without it every
            word goes through every round and iteration, as in the paper.
        returns: `"info"` for the `k` information bits, `"codeword"` for the `n` transmitted bits.
        no: The noise variance :math:`N_0` for calls that give none.
        native: Whether BP may run its C++ kernel.

    Call arguments:
        y: Real samples `[..., n]`, where bit 0 was sent as +1.
        no: The noise variance. A number, or one value per example or per sample.
        training: Passed on to the denoiser.

    Returns:
        LLRs `[..., k]`, or `[..., n]` with `returns="codeword"`.

    Example:
        >>> decoder = e2e.BPCNNDecoder(e2e.LDPCCode.wimax(576, "3/4A"), "small", rounds=2)
        >>> decoder(tf.ones([5, 576]), 0.5).shape
        TensorShape([5, 432])
    """

    early_stop = Forwarded(lambda self: self.bp)
    returns = Forwarded(lambda self: self.bp)
    native = Forwarded(lambda self: self.bp)
    _read_only = ("code", "rounds", "shared")
    _added = ("keep_messages",)

    def __init__(
        self,
        code: LDPCCode,
        denoiser: str | keras.layers.Layer | Sequence[keras.layers.Layer] = "large",
        iterations: int | Sequence[int] = 25,
        rounds: int = 1,
        *,
        shared: bool = True,
        residual: str = "gaussian",
        keep_messages: bool = False,
        early_stop: bool = True,
        returns: str = "info",
        no: NoiseVariance | None = None,
        native: bool = True,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        self.rounds = checks.integer("rounds", rounds)
        self.iterations = _checked_iterations(iterations, self.rounds)
        self.bp = BPDecoder(
            code,
            int(np.max(self.iterations)),
            early_stop=early_stop,
            returns=returns,
            native=native,
            dtype=self.dtype,
        )
        self.code = code
        self.keep_messages = checks.flag("keep_messages", keep_messages)
        self.shared = checks.flag("shared", shared) and not isinstance(denoiser, list | tuple)
        self.residual = checks.choice("residual", residual, ("gaussian", "empirical"))
        self.no = checked_no(no)
        self.denoiser = self._networks(denoiser)
        self.calibrations = [
            Calibration(residual == "empirical", dtype=self.dtype) for _ in range(self.rounds)
        ]
        for network in keras.tree.flatten(self.denoiser):
            _build_if_sequential(network, code.n)
        for index in range(self.rounds):  # Builds the networks, and checks what they return.
            self._denoise(index, tf.zeros([1, code.n], self.dtype), training=False)
        if not kwargs.get("trainable", True):
            self.trainable = False  # Setting it reaches the networks.
        self.built = True

    def _networks(self, denoiser: Any) -> Any:
        if isinstance(denoiser, list | tuple):
            if len(denoiser) != self.rounds:
                raise ValueError(
                    f"`denoiser` as a list must have one network for each of the {self.rounds} "
                    f"`rounds`, got {len(denoiser)}."
                )
            return [checks.instance("denoiser", one, keras.layers.Layer) for one in denoiser]
        if isinstance(denoiser, str):
            denoiser = _PRESETS[checks.choice("denoiser", denoiser, _PRESETS)](dtype=self.dtype)
        checks.instance("denoiser", denoiser, keras.layers.Layer)
        if self.shared:
            return denoiser
        return [denoiser, *(_of_the_same_kind(denoiser) for _ in range(self.rounds - 1))]

    def _denoise(self, index: int, noise: tf.Tensor, training: bool | None) -> tf.Tensor:
        network = self.denoiser if self.shared else self.denoiser[index]
        given = noise[..., tf.newaxis] if _wants_channel_axis(network) else noise
        estimate = network(given, training=training)
        if tuple(estimate.shape[1:]) not in ((self.code.n,), (self.code.n, 1)):
            raise ValueError(
                f"`denoiser` must return the shape that it is given, {tuple(given.shape)}, got "
                f"{tuple(estimate.shape)}."
            )
        return tf.reshape(tf.cast(estimate, noise.dtype), shape_of(noise))

    def _rows(self, y: Any, no: NoiseVariance | None) -> tuple[tf.Tensor, tf.Tensor, tf.Tensor]:
        """The checked `y`, its rows, and their `no` as `[rows, 1]` or `[rows, n]`."""
        y, no = samples_and_no(self, y, no, self.code.n)
        return y, as_rows(y), as_rows(no + tf.zeros_like(y[..., :1]))

    def _unfinished(self, done: tf.Tensor) -> tf.Tensor:
        """The numbers of the rows to go on with. XLA needs fixed shapes, so it keeps them all."""
        if self.early_stop and not in_xla():
            return tf.cast(tf.where(~done)[:, 0], tf.int32)
        return tf.range(shape_of(done)[0])

    def _run(self, run: int, llr: tf.Tensor, messages: tf.Tensor | None = None) -> BPState:
        limit = self.iterations if isinstance(self.iterations, int) else self.iterations[run]
        return self.bp.resume(llr, messages, limit)

    def _first_run(self, y: tf.Tensor, no: tf.Tensor) -> _Words:
        llr = -4 * y / no
        return _Words(y, no, llr, self._run(0, llr))

    def _keeps_messages(self, words: _Words) -> tf.Tensor:
        if not self.keep_messages:
            return tf.zeros_like(words.state.done)
        # Many wrong decisions can make correlated noise look white, but then `y` itself shows it.
        centred = words.y - tf.reduce_mean(words.y, -1, keepdims=True)
        return is_white(words.noise * tf.math.rsqrt(words.no)) & is_white(centred)

    def _next_run(self, index: int, words: _Words, estimate: tf.Tensor, keeps: tf.Tensor) -> _Words:
        """The run of BP that ends round `index`."""
        llr, messages = self.calibrations[index](words.y - estimate, words.no), None
        if self.keep_messages:
            llr = tf.where(keeps[:, tf.newaxis], words.llr, llr)
            messages = words.state.messages * tf.cast(keeps[:, tf.newaxis], llr.dtype)
        return words._replace(llr=llr, state=self._run(index + 1, llr, messages))

    def trace(
        self, y: TensorLike, no: NoiseVariance | None = None, training: bool | None = None
    ) -> tuple[tf.Tensor, list[tuple[tf.Tensor, tf.Tensor, tf.Tensor]]]:
        """Decode, and show the networks' work: for a training step of your own.

        Returns:
            The LLRs, and `(rows, estimate, wanted)` for each round. `rows` numbers the blocks of
            the flattened batch that the network saw, and `estimate` is its `[len(rows), n]`
            output. `wanted` is false for those among them that were already decoded, or that keep
            their messages.
        """
        like, y, no = self._rows(y, no)
        output = "info" if self.returns == "info" else "codeword"
        words = self._first_run(y, no)
        llr, rows, done = getattr(words.state, output), tf.range(shape_of(y)[0]), words.state.done
        rounds = []
        for index in range(self.rounds):
            keep = self._unfinished(done)
            # One row stays even if it is done, since oneDNN's convolutions fail on an empty batch.
            spare = tf.range(tf.minimum(tf.size(done), 1) - tf.minimum(tf.size(keep), 1))
            keep = keep if in_xla() else tf.concat([keep, spare], 0)
            rows, done = tf.gather(rows, keep), tf.gather(done & self.early_stop, keep)
            words = words.take(keep)
            estimate = self._denoise(index, words.noise, training)
            keeps = self._keeps_messages(words)
            rounds.append((rows, estimate, ~done & ~keeps))
            words = self._next_run(index, words, estimate, keeps)
            found = getattr(words.state, output)
            newest = tf.where(done[:, tf.newaxis], tf.gather(llr, rows), found)
            llr = tf.tensor_scatter_nd_update(llr, rows[:, tf.newaxis], newest)
            done |= words.state.done
        return from_rows(llr, like), rounds

    def call(
        self, y: tf.Tensor, no: NoiseVariance | None = None, training: bool | None = None
    ) -> tf.Tensor:
        return self.trace(y, no, training)[0]

    def calibrate(self, measurements: Sequence[tuple[TensorLike, TensorLike, float]]) -> None:
        """Measure the residual noise, round after round.

        With `early_stop` only the words that reach a round count, since it will see no others. A
        level at which fewer than eight do is left out of that round, unless no level has more.

        Args:
            measurements: One `(x, y, no)` for each of up to 16 noise levels: sent codewords as ±1,
                what was received for them, both `[..., n]`, and the noise variance.
        """
        checks.integer("len(measurements)", len(measurements), 1, MOST_LEVELS)
        levels = {}
        for x, y, no in measurements:
            no, x = checks.positive("no", no), as_real("x", x, self.dtype)
            like, y, variance = self._rows(y, no)
            if x.shape != like.shape:
                raise ValueError(f"`x` must have the shape of `y`, {like.shape}, got {x.shape}.")
            if no in levels:
                raise ValueError(f"`measurements` must differ in `no`, got {no} twice.")
            levels[no] = as_rows(x), self._first_run(y, variance)
        for index, calibration in enumerate(self.calibrations):
            unfinished = {no: ~(w.state.done & self.early_stop) for no, (_, w) in levels.items()}
            reached = {}
            for no, rows in _enough_of(unfinished).items():
                x, words = tf.gather(levels[no][0], rows), levels[no][1].take(rows)
                estimate = self._denoise(index, words.noise, training=False)
                reached[no] = words, estimate, self._keeps_messages(words), x
            residuals = {no: np.asarray(w.y - e - x) for no, (w, e, _, x) in reached.items()}
            used = _enough_of({no: ~keeps for no, (_, _, keeps, _) in reached.items()})
            calibration.measure([(no, residuals[no][rows]) for no, rows in used.items()])
            if index + 1 < self.rounds:
                levels = {no: (x, self._next_run(index, *at)) for no, (*at, x) in reached.items()}

    def compute_output_shape(self, y_shape: tuple) -> tuple:
        return self.bp.compute_output_shape(y_shape)
