"""The bit-wise iterative autoencoder of Cammerer et al., Section III."""

from typing import Any

import tensorflow as tf

from ..channels import GaussianPrior
from ..codes.interleaving import Interleaver
from ..codes.ldpc import BPDecoder, LDPCEncoder
from ..codes.linear import LinearCode
from ..core import checks
from ..core.layer import register
from ..core.routing import taken_by
from ..core.seeds import derived_seed
from ..core.settings import Forwarded
from ..core.types import Steps
from ..modulation import Mapper
from ..modulation.constellation import PointSet, checked_m
from ..receivers.idd import IDDReceiver
from .autoencoders import channel_for, demapper_for, mapper_for, waterfall_range
from .link import Link
from .training import Batch, Outcome, weighted_mean


@register
class IDDAutoencoder(Link):
    r"""Learn points and demapper for a receiver that iterates between demapper and decoder.

    .. math:: \mathcal{L} = \sum_{i=1}^I \frac{1}{n} \sum_{j=1}^n
              \mathbb{E}\left[-\log p_\theta^{[i]}(c_j | y)\right]

    The loss is the demapper's cross-entropy on the coded bits, summed over the iterations: the
    paper's equation (14), per bit. It is built in, so `compile` takes none. The model is a `Link`
    from `[..., k]` bits to their LLRs, with an `IDDReceiver`.

    With `prior_information`, training leaves the decoder out and demaps once, with Gaussian priors
    in place of its feedback. A step then costs a small part of one through the loop. Such a `fit`
    decodes nothing, and so reports no metrics but the loss. Everything else still runs the loop.
    Train a neural demapper on priors from 0 to 1, but points only on weak ones, of about 0.2.

    Args:
        code: An `LDPCCode` or a `LinearCode`. Its length must be a multiple of `m`.
        m: Bits per symbol.
        iterations: How many times the demapper runs, :math:`I`.
        bp_iterations: Decoder iterations after each demapping.
        conditioned: Whether the points and the neural demapper depend on the SNR, as in the paper.
        constellation: The points to train. By default they start from Gray APSK.
        demapper: `"neural"`, `"app"` (exact), `"maxlog"`, or layers as for `IDDReceiver`.
        decoder: A `BPDecoder` for `code`. By default flooding sum-product. Its weights, if it has
            any, are trained too.
        interleaver: By default `Interleaver.random(code.n, seed=1)`.
        channel: A layer or a list of layers. By default `AWGN`.
        ebno_db: By default a range of 4 dB around the code's waterfall.
        prior_information: The mutual information of the Gaussian priors with their bits, or a
            `(low, high)` tuple to draw one per codeword. `None` trains through the loop.
        seed: Fixes the draws of Eb/N0 and priors, and the default channel's noise.

    Call arguments:
        bits: Information bits, `[..., k]`.
        ebno_db: In place of the model's own.
        training: Whether the layers are in training.

    Returns:
        LLRs of the same shape.

    Example:
        >>> code = e2e.LDPCCode.wifi(648, "1/2")
        >>> autoencoder = e2e.IDDAutoencoder(code, 4, prior_information=(0.0, 1.0))
        >>> autoencoder.constellation.trainable = False  # Strong priors would mislead the points.
        >>> autoencoder.compile("adam")
        >>> history = autoencoder.fit(e2e.random_bits(8, code.k), steps_per_epoch=100, verbose=0)
        >>> history.history["loss"][0] < 0.4
        True
    """

    iterations = Forwarded(lambda self: self.receiver[0])
    bp_iterations = Forwarded(lambda self: self.receiver[0])
    _read_only = ("code", "m", "conditioned")
    _built_in_loss = "the demapper's cross-entropy"
    _unreached_gradient = "zero"  # Gaussian priors leave the decoder out.

    def __init__(
        self,
        code: LinearCode,
        m: int,
        *,
        iterations: int = 40,
        bp_iterations: int = 1,
        conditioned: bool = True,
        constellation: PointSet | None = None,
        demapper: str | Steps = "neural",
        decoder: BPDecoder | None = None,
        interleaver: Interleaver | None = None,
        channel: Steps | None = None,
        ebno_db: checks.Range | None = None,
        prior_information: checks.Range | None = None,
        seed: int | None = None,
        **kwargs: Any,
    ) -> None:
        code, m, dtype = (
            checks.instance("code", code, LinearCode),
            checked_m(m),
            kwargs.get("dtype"),
        )
        conditioned, seed = checks.flag("conditioned", conditioned), checks.seed(seed)
        if code.n % m:
            raise ValueError(f"`m` must divide the code's length {code.n}, got {m}.")
        mapper = mapper_for(m, constellation, conditioned, dtype)
        demapper = demapper_for(demapper, mapper.constellation, conditioned, dtype)
        decoder = BPDecoder(code, dtype=dtype) if decoder is None else decoder
        if checks.instance("decoder", decoder, BPDecoder).code != code or decoder.returns != "info":
            raise ValueError(
                f"`decoder` must return the information bits of {code}, got one for "
                f"{decoder.code} with returns={decoder.returns!r}."
            )
        if interleaver is None:
            interleaver = Interleaver.random(code.n, seed=1, dtype=dtype)
        super().__init__(
            [LDPCEncoder(code, dtype=dtype), interleaver, mapper],
            channel_for(channel, seed, dtype),
            IDDReceiver(demapper, decoder, iterations, bp_iterations, interleaver),
            num_bits=code.k,
            ebno_db=waterfall_range(m, code.k / code.n) if ebno_db is None else ebno_db,
            seed=seed,
            **kwargs,
        )
        self.code, self.m, self.conditioned = code, m, conditioned
        self.prior_information, self._prior = prior_information, None
        if prior_information is not None:
            self.prior_information = checks.number_or_range(
                "prior_information", prior_information, 0, 1
            )
            self._prior = GaussianPrior(
                self.prior_information, seed=derived_seed(seed, 2), dtype=dtype
            )
            if self.receiver[0].has_one_demapper_per_iteration:
                raise ValueError(
                    "`prior_information` needs one `demapper` for all iterations, got a list."
                )

    @property
    def mapper(self) -> Mapper:
        return self.transmitter[-1]

    @property
    def constellation(self) -> PointSet:
        return self.mapper.constellation

    @property
    def interleaver(self) -> Interleaver:
        return self.receiver[0].interleaver

    @property
    def demapper(self) -> Any:
        return self.receiver[0].demapper

    @property
    def decoder(self) -> BPDecoder:
        return self.receiver[0].decoder

    def _objective(self, batch: Batch, training: bool) -> Outcome:
        bits, receiver = self._checked_bits(batch.x), self.receiver[0]
        y, side = self.send(bits, training=training)
        sent, taken = self.interleaver(self.transmitter[0](bits)), taken_by(receiver, side)
        if training and self._prior is not None:
            demapped, llr = receiver.demap(y, prior=self._prior(sent), **taken)[None], None
        else:
            trace = receiver.unroll(y, **taken)
            demapped, llr = trace.demapper, trace.output[-1]
        cross_entropy = tf.reduce_mean(tf.nn.softplus(demapped * (1 - 2 * sent)), -1)
        self.add_loss(weighted_mean(tf.reduce_sum(cross_entropy, 0), batch.weight, bits))
        self._finish(side)
        return Outcome(batch.target, llr, batch.weight)

    def _nothing_to_train(self) -> None:
        raise ValueError("There is nothing to train: no part has `trainable` weights.")
