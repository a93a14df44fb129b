"""The usual way to put a constellation on an LDPC code."""

from typing import Any

from ..channels import AWGN
from ..codes.interleaving import Deinterleaver, Interleaver
from ..codes.ldpc import BPDecoder, LDPCCode, LDPCEncoder
from ..modulation import Demapper, Mapper
from ..modulation.constellation import PointSet
from ..modulation.mapper import checked_constellation
from .link import Link


def coded_link(
    code: LDPCCode,
    constellation: PointSet,
    demapper: Any = None,
    *,
    channel: Any = None,
    interleaver: Interleaver | None = None,
    iterations: int = 40,
    **kwargs: Any,
) -> Link:
    """Bit-interleaved coded modulation: encoder, interleaver and mapper, and their inverses.

    Args:
        code: The LDPC code.
        constellation: The points.
        demapper: By default the exact `Demapper` for those points.
        channel: A layer or a list of layers. By default `AWGN`.
        interleaver: By default `Interleaver.random(code.n, seed=1)`.
        iterations: The limit on flooding sum-product iterations.
        **kwargs: Passed to `Link`.

    Example:
        >>> link = e2e.coded_link(e2e.LDPCCode.wifi(648, "1/2"), e2e.Constellation.qam(4))
        >>> [type(layer).__name__ for layer in link.receiver]
        ['Demapper', 'Deinterleaver', 'BPDecoder']
    """
    encoder = LDPCEncoder(code)
    interleaver = Interleaver.random(code.n, seed=1) if interleaver is None else interleaver
    if isinstance(interleaver, Interleaver) and interleaver.n != code.n:
        raise ValueError(f"`interleaver` must have the code's n = {code.n}, got {interleaver.n}.")
    if code.n % checked_constellation(constellation).m:
        raise ValueError(
            f"The code's n = {code.n} bits must fill whole symbols, but `constellation` has "
            f"m = {constellation.m}."
        )
    return Link(
        [encoder, interleaver, Mapper(constellation)],
        AWGN() if channel is None else channel,
        [
            Demapper(constellation) if demapper is None else demapper,
            Deinterleaver(interleaver),
            BPDecoder(code, iterations=iterations),
        ],
        num_bits=code.k,
        **kwargs,
    )
