"""Probabilistic amplitude shaping on any systematic code."""

import math
from collections.abc import Sequence
from typing import Any

import keras
import numpy as np
from scipy import special

from ..channels import AWGN
from ..codes.convolutional import ConvCode
from ..codes.interleaving import Deinterleaver, Interleaver
from ..codes.linear import LinearCode
from ..codes.turbo import TurboCode
from ..core import checks
from ..core.errors import warn
from ..core.types import Steps
from ..modulation import (
    ConstantCompositionMatcher,
    Constellation,
    Demapper,
    Mapper,
    PASDecoder,
    PASEncoder,
    SphereShaper,
)
from ..modulation.amplitudes import Amplitudes
from ..modulation.distributions import maxwell_boltzmann
from ..modulation.matchers.composition import most_bits
from ..modulation.matchers.matcher import Matcher
from ..receivers.idd import IDDReceiver
from .coded import encoder_and_decoder, require_whole_symbols
from .link import Link

# In bits per symbol: how far the distribution that is sent may be from the one that was given.
_WORRYING_DIVERGENCE = 0.1


def _message_bit_at(encoder: keras.layers.Layer, k: int) -> np.ndarray:
    """For each bit of a codeword, the bit of the message that it first repeats, or else -1."""
    # Two different sums of message bits agree on all of these with a chance of 2^-128.
    messages = np.random.RandomState(0).randint(0, 2, (128, k)).astype(np.uint8)
    unseen = {column.tobytes(): index for index, column in enumerate(messages.T)}
    words = np.asarray(encoder(messages), np.uint8)
    return np.array([unseen.pop(column.tobytes(), -1) for column in words.T])


def _interleaver(given: Any, is_systematic: np.ndarray, slots: np.ndarray) -> Interleaver:
    """One that gives the `slots` of the amplitudes' labels only bits of the message."""
    n, systematic = len(is_systematic), np.flatnonzero(is_systematic)
    if len(systematic) < len(slots):
        raise ValueError(
            f"The amplitudes' labels take {len(slots)} of the n = {n} bits, and must be bits of "
            f"the message, but `code` sends only {len(systematic)} of those as they are. Parity "
            "bits can only be signs. Use a systematic code of a higher rate, or fewer points."
        )
    if given is None:
        generator, order = np.random.RandomState(1), np.full(n, -1)
        order[slots] = generator.permutation(systematic)[: len(slots)]
        order[order < 0] = generator.permutation(np.setdiff1d(np.arange(n), order))
        return Interleaver(order)
    if checks.instance("interleaver", given, Interleaver).n != n:
        raise ValueError(f"`interleaver` must have the code's n = {n}, got {given.n}.")
    if wrong := np.sum(~is_systematic[given.permutation[slots]]):
        raise ValueError(
            f"`interleaver` must put only bits of the message on the amplitudes' labels, got "
            f"{wrong} others there. Leave it out, or give the code other `info_positions`."
        )
    return given


def _matcher(
    kind: str, amplitudes: Amplitudes, count: int, uniform: int, num_bits: int | None
) -> Matcher:
    """The matcher for `count` amplitudes, which carries what the `uniform` bits leave."""
    levels, law = len(amplitudes.labels), amplitudes.probabilities
    if num_bits is None:
        if law is None or kind == "sphere":
            raise ValueError(
                "`num_bits` must be given, unless `constellation` has probabilities for a constant "
                "composition to follow."
            )
        return ConstantCompositionMatcher.from_probabilities(law, count)
    most = count * (levels.bit_length() - 1)
    if kind == "composition":
        used = np.ones(levels) if law is None else law > 0
        most = most_bits(ConstantCompositionMatcher.from_probabilities(1.0 * used, count).counts)
    k = checks.integer("num_bits", num_bits) - uniform
    if k < 1:
        raise ValueError(
            f"`num_bits` must be above {uniform}, the bits of the code's message that are signs or "
            f"punctured and so cannot be shaped, got {num_bits}. Use a code of a lower rate."
        )
    if k > most:
        raise ValueError(
            f"`num_bits` must be at most {most + uniform}, which the code and the matcher carry "
            f"with no shaping at all, got {num_bits}. Use a code of a higher rate, or more points."
        )
    if kind == "sphere":
        return SphereShaper(k, count, levels)
    if law is None:  # Any entropy will do, as the matcher sharpens it to fit.
        law = maxwell_boltzmann(amplitudes.energies, math.log2(levels) - 0.01)
    return ConstantCompositionMatcher.from_probabilities(law, count, k)


def _as_sent(constellation: Constellation, probabilities: np.ndarray) -> Constellation:
    if constellation.is_shaped:
        given = np.maximum(constellation.probabilities.numpy(), 1e-9)
        divergence = special.rel_entr(probabilities, given).sum() / math.log(2)
        if divergence > _WORRYING_DIVERGENCE:
            warn(
                f"The link sends other probabilities than `constellation` has, {divergence:.2f} "
                "bit per symbol away: signs are uniform, and `num_bits` sets the entropy. Leave "
                "`num_bits` out, or name other `sign_bits`."
            )
    points = constellation.points.numpy()
    return Constellation(
        points.real if constellation.is_real else points, probabilities, dtype=constellation.dtype
    )


def shaped_link(
    code: LinearCode | TurboCode | ConvCode,
    constellation: Constellation,
    num_bits: int | None = None,
    *,
    matcher: str | None = None,
    sign_bits: Sequence[int] | None = None,
    channel: Steps | None = None,
    equalizer: Steps | None = None,
    demapper: Steps | None = None,
    interleaver: Interleaver | None = None,
    decoder: Steps | None = None,
    iterations: int | None = None,
    idd: bool = False,
    **kwargs: Any,
) -> Link:
    r"""Probabilistic amplitude shaping (PAS): a matcher, a systematic code, and parity as signs.

    .. math:: R = H(X) - m \, (1 - r) - \text{the matcher's rate loss}

    A `PASEncoder` turns data into the labels of shaped amplitudes, which the code of rate :math:`r`
    leaves as they are. Its parity bits are uniform, and choose signs. Further data fills the signs
    that are left, and any bits that the code punctures.

    The link gets a fixed copy of the points, with the probabilities that its matcher really sends:
    `link.transmitter[-1].constellation`.

    Args:
        code: Any of our codes that sends enough of its message as it is: LDPC, other linear, turbo
            or systematic convolutional. Polar codes do not.
        constellation: The points. If they have probabilities, the amplitudes follow those.
        num_bits: Data bits per codeword, which set how strong the shaping is. By default as many as
            the constellation's probabilities carry.
        matcher: `"sphere"` for a `SphereShaper`, or `"composition"` for a
            `ConstantCompositionMatcher`. By default the first for PAM and QAM with no
            probabilities, and otherwise the second.
        sign_bits: The bits of a label that stay uniform. By default all that leave each point's
            energy as it is, or if there are none the first one (real points) or two.
        channel: A layer or a list of layers. By default `AWGN`.
        equalizer: Layers to put before the demapper, such as `LMMSEEqualizer()`.
        demapper: By default the exact `Demapper` for the link's points.
        interleaver: The bit mapping, which must keep parity bits on the signs. By default random.
        decoder: As for `coded_link`.
        iterations: Likewise.
        idd: Whether each iteration of a `BPDecoder` demaps again, in an `IDDReceiver`.
        **kwargs: Passed to `Link`.

    Example:
        >>> link = e2e.shaped_link(e2e.LDPCCode.nr(760, 972), e2e.Constellation.qam(6), 648)
        >>> [type(layer).__name__ for layer in link.transmitter]
        ['PASEncoder', 'Interleaver', 'LDPCEncoder', 'Interleaver', 'Mapper']
        >>> round(float(link.transmitter[-1].constellation.entropy), 2)
        5.33
    """
    encoder, decoder = encoder_and_decoder(code, decoder, iterations)
    require_whole_symbols(code.n, checks.instance("constellation", constellation, Constellation))
    checks.choice("matcher", matcher, (None, "sphere", "composition"))
    amplitudes = Amplitudes(constellation, sign_bits, by_axis=matcher == "sphere")
    if matcher is None:
        matcher = "sphere" if amplitudes.is_pam and not constellation.is_shaped else "composition"
    slots = amplitudes.slots(code.n)
    source = _message_bit_at(encoder, code.k)
    interleaver = _interleaver(interleaver, source >= 0, slots.ravel())
    uniform = code.k - slots.size
    shaper = PASEncoder(
        _matcher(matcher, amplitudes, len(slots), uniform, num_bits), uniform, amplitudes.labels
    )
    shaped = source[interleaver.permutation[slots.ravel()]]
    placing = Interleaver(np.argsort(np.append(shaped, np.setdiff1d(np.arange(code.k), shaped))))

    points = _as_sent(constellation, amplitudes.of_points(shaper.matcher.probabilities))
    demapper = Demapper(points) if demapper is None else demapper
    for step in keras.tree.flatten(demapper):
        _require_same_scale(getattr(step, "constellation", None), points)
    front = [demapper] if equalizer is None else [*keras.tree.flatten(equalizer), demapper]
    decoding: list[Any] = [front, Deinterleaver(interleaver), decoder]
    if checks.flag("idd", idd):
        rounds = getattr(decoder, "iterations", 1)
        first = demapper if equalizer is None else front
        decoding = [IDDReceiver(first, decoder, rounds, interleaver=interleaver)]
    return Link(
        [shaper, placing, encoder, interleaver, Mapper(points)],
        AWGN() if channel is None else channel,
        [decoding, Deinterleaver(placing), PASDecoder(shaper)],
        num_bits=shaper.k,
        **kwargs,
    )


def _require_same_scale(own: Any, points: Constellation) -> None:
    """A demapper on the constellation that was given expects its points at another scale."""
    if isinstance(own, Constellation) and own.m == points.m:
        scale = np.vdot(points.points, own.points) / np.vdot(points.points, points.points)
        if abs(scale - 1) > 1e-4 and np.allclose(own.points, scale * points.points, atol=1e-5):
            raise ValueError(
                f"`demapper` has the points at {abs(scale):.3f} times the scale at which this "
                "link's probabilities put them. Build the link once without `demapper`, and take "
                "`link.transmitter[-1].constellation`."
            )
