"""The usual way to put a constellation on a code."""

from typing import Any

import keras

from ..channels import AWGN
from ..codes.convolutional import ConvCode, ConvEncoder, ViterbiDecoder
from ..codes.interleaving import Deinterleaver, Interleaver
from ..codes.ldpc import BPDecoder, LDPCCode, LDPCEncoder
from ..codes.linear import LinearCode, LinearEncoder, OSDecoder
from ..codes.polar import PolarCode, PolarDecoder, PolarEncoder
from ..codes.turbo import TurboCode, TurboDecoder, TurboEncoder
from ..core.types import Steps
from ..modulation import Demapper, Mapper
from ..modulation.constellation import PointSet
from ..modulation.mapper import checked_constellation
from .link import Link

# For each kind of code: its encoder, its usual decoder, and that one's default iterations.
_FAMILIES: dict[type, tuple[Any, Any, int | None]] = {
    LDPCCode: (LDPCEncoder, BPDecoder, 40),
    LinearCode: (LinearEncoder, OSDecoder, None),  # After `LDPCCode`, which is one.
    TurboCode: (TurboEncoder, TurboDecoder, 6),
    PolarCode: (PolarEncoder, PolarDecoder, None),
    ConvCode: (ConvEncoder, ViterbiDecoder, None),
}


def _family(code: Any) -> tuple[Any, Any, int | None]:
    family = next((found for kind, found in _FAMILIES.items() if isinstance(code, kind)), None)
    if family is None:
        kinds = ", ".join(f"`{kind.__name__}`" for kind in _FAMILIES)
        raise TypeError(f"`code` must be one of {kinds}, got a `{type(code).__name__}`.")
    return family


def encoder_for(code: Any) -> keras.layers.Layer:
    return _family(code)[0](code)


def decoder_for(code: Any, decoder: Steps | None, iterations: int | None) -> Steps:
    """`decoder`, if it suits `code`, or else the code's usual one."""
    _, usual, default = _family(code)
    if iterations is not None and (decoder is not None or default is None):
        reason = f"`{usual.__name__}` has none" if decoder is None else "`decoder` has its own"
        raise ValueError(f"`iterations` must be left out, as {reason}; got {iterations!r}.")
    if decoder is None:
        iterations = default if iterations is None else iterations
        decoder = usual(code) if iterations is None else usual(code, iterations=iterations)
    if getattr(decoder, "code", code) != code:
        raise ValueError(f"`decoder` must be for {code}, got one for another code.")
    return decoder


def require_whole_symbols(n: int, constellation: PointSet) -> None:
    if n % checked_constellation(constellation).m:
        raise ValueError(
            f"The code's n = {n} bits must fill whole symbols, but `constellation` has "
            f"m = {constellation.m}."
        )


def coded_link(
    code: LinearCode | TurboCode | PolarCode | ConvCode,
    constellation: PointSet,
    demapper: Steps | None = None,
    *,
    channel: Steps | None = None,
    interleaver: Interleaver | None = None,
    decoder: Steps | None = None,
    iterations: int | None = None,
    **kwargs: Any,
) -> Link:
    """Bit-interleaved coded modulation (BICM): encoder, interleaver and mapper, and their inverses.

    Args:
        code: Any of our codes.
        constellation: The points.
        demapper: A layer or a list, such as `[LMMSEEqualizer(), Demapper(points)]`. By default
            the exact `Demapper` for those points.
        channel: A layer or a list of layers. By default `AWGN`.
        interleaver: By default `Interleaver.random(code.n, seed=1)`.
        decoder: By default the code's usual one: `BPDecoder` (flooding sum-product) for an
            `LDPCCode`, `OSDecoder` (order 2) for any other `LinearCode`, `TurboDecoder`,
            `PolarDecoder` (a list of 8) or `ViterbiDecoder`.
        iterations: The default decoder's limit: 40 for `BPDecoder`, and 6 for `TurboDecoder`.
        **kwargs: Passed to `Link`.

    Example:
        >>> link = e2e.coded_link(e2e.LDPCCode.wifi(648, "1/2"), e2e.Constellation.qam(4))
        >>> [type(layer).__name__ for layer in link.receiver]
        ['Demapper', 'Deinterleaver', 'BPDecoder']
    """
    encoder, decoder = encoder_for(code), decoder_for(code, decoder, iterations)
    interleaver = Interleaver.random(code.n, seed=1) if interleaver is None else interleaver
    if isinstance(interleaver, Interleaver) and interleaver.n != code.n:
        raise ValueError(f"`interleaver` must have the code's n = {code.n}, got {interleaver.n}.")
    require_whole_symbols(code.n, constellation)
    return Link(
        [encoder, interleaver, Mapper(constellation)],
        AWGN() if channel is None else channel,
        [
            Demapper(constellation) if demapper is None else demapper,
            Deinterleaver(interleaver),
            decoder,
        ],
        num_bits=code.k,
        **kwargs,
    )
