"""Distilling BCJR into a neural decoder: the quick way to train TurboAE's decoder."""

from typing import Any

import tensorflow as tf

from ...channels import GaussianPrior
from ...codes.turboae import TurboAEDecoder, TurboAEEncoder, TurboAETrellisDecoder
from ...codes.turboae.layout import component_views
from ...core import checks
from ...core.chain import Chain
from ...core.layer import register
from ...core.seeds import derived_seed, draw_range
from ...core.side_values import SideValues
from ...core.tensors import align_left, as_rows, from_rows, shape_of
from ...core.types import Steps
from ..autoencoders import channel_for
from ..link import Link
from ..training import Batch, Outcome, others, weighted_mean
from .autoencoder import check_pair


def _divergence(teacher: tf.Tensor, student: tf.Tensor) -> tf.Tensor:
    """The Kullback-Leibler divergence between bits with these LLRs, as a mean over each row."""
    # Each term on its own, or a teacher's large LLR rounds the student's small one away.
    cross_entropy, wanted = tf.nn.sigmoid_cross_entropy_with_logits, tf.sigmoid(teacher)
    return tf.reduce_mean(cross_entropy(wanted, student) - cross_entropy(wanted, teacher), -1)


@register
class TurboAELesson(Link):
    r"""Distillation: train each component of a neural decoder alone, with BCJR as its teacher.

    .. math:: \mathcal{L} = \sum_\text{components} \mathrm{KL}(e^\star \| e)
              + \mathrm{KL}(e^\star + p \| e + p)

    :math:`e^\star` is the extrinsic LLR of `TurboAETrellisDecoder` and :math:`e` the network's. The
    prior :math:`p` is a `GaussianPrior`, as in the component training of Clausius et al. (2021), so
    a step runs two networks and not twelve. The loss is built in, and the encoder stays as it is.
    Outside `fit` this is the `Link` of encoder, channel and decoder. `fit` decodes nothing, so
    metrics come from `evaluate` and from validation.

    Args:
        encoder: A `TurboAEEncoder` with `block="cnn"`.
        decoder: A `TurboAEDecoder` with `shared=True` and `features=1`.
        channel: A layer or a list of layers. By default `AWGN`.
        for_teacher: For noise that is not Gaussian: a layer or function from `(y, no)` to what
            BCJR gets in place of `y`. The network gets `y` as it is.
        ebno_db: A number, or a range to draw from.
        prior_information: The priors' information in bits: a number, or a range to draw from.
            By default it is mostly near 1, as in a decoding that succeeds. A decoder with no
            interleaved stream gets no priors.
        seed: Fixes the draws of Eb/N0, noise and priors.

    Call arguments:
        bits: Information bits, `[..., k]`.
        ebno_db: In place of the model's own.
        training: Whether the layers are in training.

    Returns:
        LLRs of the same shape.

    Example:
        >>> encoder = e2e.TurboAEEncoder(10, width=8, kernel_size=3)
        >>> sizes = {"features": 1, "shared": True, "block": "gated", "depth": 1, "width": 8}
        >>> decoder = e2e.TurboAEDecoder(10, **sizes)
        >>> lesson = e2e.TurboAELesson(encoder, decoder)
        >>> lesson.compile(keras.optimizers.Adam(0.01))
        >>> losses = lesson.fit(e2e.random_bits(32, 10), steps_per_epoch=20, epochs=2, verbose=0)
        >>> losses.history["loss"][1] < losses.history["loss"][0]
        True
    """

    _built_in_loss = "the divergence from BCJR"
    _added = ("prior_information",)

    def __init__(
        self,
        encoder: TurboAEEncoder,
        decoder: TurboAEDecoder,
        *,
        channel: Steps | None = None,
        for_teacher: Steps | None = None,
        ebno_db: checks.Range = 2.2,
        prior_information: checks.Range | None = None,
        seed: int | None = None,
        **kwargs: Any,
    ) -> None:
        teacher = TurboAETrellisDecoder(encoder)
        check_pair(encoder, checks.instance("decoder", decoder, TurboAEDecoder))
        if not decoder.shared or decoder.features != 1:
            raise ValueError(
                "`decoder` must have `shared=True` and `features=1` to hand on LLRs as BCJR does, "
                f"got shared={decoder.shared} and features={decoder.features}."
            )
        seed = checks.seed(seed)
        channel = channel_for(channel, seed, kwargs.get("dtype"))
        super().__init__(
            encoder, channel, decoder, num_bits=encoder.k, ebno_db=ebno_db, seed=seed, **kwargs
        )
        self.prior_information = prior_information
        if prior_information is not None:
            self.prior_information = checks.number_or_range(
                "prior_information", prior_information, 0, 1
            )
        self._priors = GaussianPrior(seed=derived_seed(seed, 2), dtype=self.dtype)
        self._teacher = teacher
        self.for_teacher = Chain([] if for_teacher is None else for_teacher, name="for_teacher")

    @property
    def encoder(self) -> TurboAEEncoder:
        return self.transmitter[0]

    @property
    def decoder(self) -> TurboAEDecoder:
        return self.receiver[0]

    def _held_still(self) -> list[Any]:
        return others(self.weights, self.decoder.weights)

    def _objective(self, batch: Batch, training: bool) -> Outcome:
        bits = self._checked_bits(batch.x)
        y, side = self.send(as_rows(bits))  # Never in training: the encoder stays as it is.
        losses = from_rows(self._divergences(as_rows(bits), y, side)[:, None], bits)[..., 0]
        self.add_loss(weighted_mean(losses, batch.weight, bits))
        decodes = not training and self._has_compiled_metrics
        llr = from_rows(self.receiver.run(y, side)[0], bits) if decodes else None
        return Outcome(batch.target, llr, batch.weight)

    def _divergences(self, bits: tf.Tensor, y: tf.Tensor, side: SideValues) -> tf.Tensor:
        interleaver, tables, loss = self.encoder.interleaver, self.encoder.tables(), 0.0
        side = side.copy()
        side["no"] = no = tf.broadcast_to(align_left("no", side["no"], y), shape_of(y))
        cleaned, _ = self.for_teacher.run(y, side)
        views, taught, noises = (
            component_views(x, interleaver, self.encoder.streams, self.dtype)
            for x in (y, cleaned, no)
        )
        for turn, sent in enumerate([bits, interleaver(bits)][: len(self.decoder.blocks)]):
            prior = self._prior(sent)
            wanted = self._teacher.posterior(turn, taught[turn], prior, noises[turn], tables)
            found = self.decoder.posterior(turn, views[turn], prior[..., None])[..., 0]
            loss += _divergence(wanted - prior, found - prior) + _divergence(wanted, found)
        return loss

    def _prior(self, bits: tf.Tensor) -> tf.Tensor:
        if not self.encoder.streams[1]:
            return tf.zeros_like(bits)
        given = self.prior_information
        span = (0.0, 1.0) if given is None else given
        drawn = draw_range(span, tf.shape(bits)[:1], self.seed_generator, bits.dtype)
        return self._priors(bits, 1 - tf.square(drawn) if given is None else drawn)
