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
from ..codes.ldpc import BPDecoder, LDPCCode
from ..codes.linear import LinearCode
from ..codes.turbo import TurboCode
from ..core import checks
from ..core.errors import warn
from ..core.settings import argument_defaults
from ..core.types import Steps
from ..design.amplitude_mapping import MOST_CHECKS, mapping_by_degree, random_mapping, systematic_on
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
from .coded import decoder_for, encoder_for, require_whole_symbols
from .link import Link

# In bits per symbol: how far the distribution that is sent may be from the one that was given.
_WORRYING_DIVERGENCE = 0.1


def _message_bit_at(code: Any) -> np.ndarray:
    """For each bit of a codeword, the bit of the message that it alone carries, or else -1.

    A copy of a shaped bit would make a sign that is not uniform.
    """
    # Two different sums of message bits agree on all of these with a chance of 2^-128.
    messages = np.random.RandomState(0).randint(0, 2, (128, code.k)).astype(np.uint8)
    places = {column.tobytes(): index for index, column in enumerate(messages.T)}
    words = np.asarray(encoder_for(code)(messages), np.uint8)
    found = np.array([places.get(column.tobytes(), -1) for column in words.T])
    return np.where(np.bincount(found + 1)[found + 1] == 1, found, -1)


def _on_code(decoder: BPDecoder, code: LDPCCode) -> BPDecoder:
    """A copy of `decoder` for a `code` with the same graph."""
    arguments = {name: decoder._argument(name) for name in argument_defaults(BPDecoder)}
    common = {"dtype": decoder.dtype_policy, "trainable": decoder.trainable}
    copy = BPDecoder(**{**arguments, **common, "code": code})
    copy.set_weights(decoder.get_weights())
    return copy


def _mapped(code: Any, decoder: Any, given: Any, slots: np.ndarray) -> tuple[Any, Any, Interleaver]:
    """Code, decoder and interleaver, such that the amplitudes' `slots` get bits of the message."""
    if given is not None and checks.instance("interleaver", given, Interleaver).n != code.n:
        raise ValueError(f"`interleaver` must have the code's n = {code.n}, got {given.n}.")
    is_flexible = isinstance(code, LDPCCode) and type(decoder) is BPDecoder
    if is_flexible and code.H.shape[0] <= MOST_CHECKS and code.k >= slots.size:
        order = mapping_by_degree(code, slots) if given is None else given.permutation
        if order is not None and (other := systematic_on(code, order[slots.ravel()])):
            return other, _on_code(decoder, other), Interleaver(order) if given is None else given
    is_systematic = _message_bit_at(code) >= 0
    if is_systematic.sum() < slots.size:
        raise ValueError(
            f"The amplitudes' labels take {slots.size} of the n = {code.n} bits, so the code's "
            f"rate must be at least {slots.size / code.n:.3g}, and it must send that many bits of "
            f"its message once, as they are. `code` has k = {code.k}, and sends "
            f"{is_systematic.sum()} so. Use a systematic code of a higher rate, or fewer points."
        )
    if given is None:
        return code, decoder, Interleaver(random_mapping(is_systematic, slots))
    if wrong := np.sum(~is_systematic[given.permutation[slots]]):
        raise ValueError(
            f"`interleaver` must put bits that are free to choose on the amplitudes' labels, but "
            f"it puts {wrong} parity bits there. Leave it out."
        )
    return code, decoder, given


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
    `link.transmitter[-1].constellation`. An `LDPCCode` of up to 4096 checks keeps its codewords,
    but gets the `info_positions` that the bit mapping needs, and a copy of its `BPDecoder`.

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
        interleaver: The bit mapping. By default an LDPC code gets its highest degrees on the signs
            and its lowest on the amplitudes' last bits, and other codes a random one.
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
    decoder = decoder_for(code, decoder, iterations)
    require_whole_symbols(code.n, checks.instance("constellation", constellation, Constellation))
    checks.choice("matcher", matcher, (None, "sphere", "composition"))
    amplitudes = Amplitudes(constellation, sign_bits, by_axis=matcher == "sphere")
    if matcher is None:
        matcher = "sphere" if amplitudes.is_pam and not constellation.is_shaped else "composition"
    slots = amplitudes.slots(code.n)
    code, decoder, interleaver = _mapped(code, decoder, interleaver, slots)
    uniform = code.k - slots.size
    shaper = PASEncoder(
        _matcher(matcher, amplitudes, len(slots), uniform, num_bits), uniform, amplitudes.labels
    )
    shaped = _message_bit_at(code)[interleaver.permutation[slots.ravel()]]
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
        [shaper, placing, encoder_for(code), interleaver, Mapper(points)],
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
