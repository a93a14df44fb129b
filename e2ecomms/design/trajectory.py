"""The measured decoding trajectory in an EXIT chart."""

import numpy as np

from ..codes.interleaving import Interleaver
from ..codes.ldpc import BPDecoder, LDPCEncoder
from ..codes.linear import LinearCode
from ..core import checks
from ..core.information import measured_information
from ..core.routing import names_taken
from ..core.seeds import fixed_seed
from ..core.types import Step, Steps
from ..modulation import PointSet
from .chart import check_whole_symbols
from .curve import LARGEST_PRIOR
from .transmission import Transmission, checked_demapper, extrinsic_llrs


def exit_trajectory(
    code: LinearCode,
    demapper: Step,
    ebno_db: float,
    *,
    interleaver: Interleaver | None = None,
    iterations: int = 40,
    blocks: int | None = None,
    channel: Steps | None = None,
    constellation: PointSet | None = None,
    feedback: bool = True,
    seed: int | None = None,
) -> np.ndarray:
    """Decode random codewords, and measure the information on the edges of the Tanner graph.

    Each iteration is one demapping and one flooding sum-product iteration, as in `IDDReceiver`.

    Args:
        code: An `LDPCCode` with no punctured, shortened or repeated bits.
        demapper: As for `exit_curve`.
        ebno_db: Eb/N0 in dB.
        interleaver: The `Interleaver` after the encoder. By default a random one.
        iterations: How many to run.
        blocks: The codewords to average over. By default, enough for 100,000 bits.
        channel: As for `exit_curve`.
        constellation: Likewise.
        feedback: Likewise.
        seed: Fixes the messages, the default interleaver and the channel's draws.

    Returns:
        The extrinsic information of variable and check nodes in each iteration, `[iterations, 2]`,
        like `ExitChart.trajectory`.

    Example:
        >>> code, demapper = e2e.LDPCCode.wifi(648, "1/2"), e2e.Demapper(e2e.Constellation.qam(4))
        >>> e2e.exit_trajectory(code, demapper, 7.0, iterations=15, blocks=4)[-1].round(2)
        array([1., 1.])
    """
    H, n = checks.instance("code", code, LinearCode).H, code.n
    if not np.array_equal(np.sort(code.transmitted), np.arange(H.shape[1])):
        raise ValueError(f"`code` must have no punctured, shortened or repeated bits, got {code}.")
    steps, seed = np.zeros((checks.integer("iterations", iterations), 2)), fixed_seed(seed)
    blocks = -(-100_000 // n) if blocks is None else checks.integer("blocks", blocks)
    send = Transmission(checked_demapper(demapper), channel, constellation)
    check_whole_symbols(n, send.m)
    feedback = checks.flag("feedback", feedback) and "prior" in names_taken(demapper)
    interleaver = Interleaver.random(n, seed) if interleaver is None else interleaver
    if checks.instance("interleaver", interleaver, Interleaver).n != n:
        raise ValueError(f"`interleaver` must have the length {n}, got {interleaver.n}.")

    generator = np.random.default_rng(seed)
    words = LDPCEncoder(code)(generator.integers(0, 2, (blocks, code.k))).numpy()
    mapped = words[:, interleaver.permutation]
    # Shaped bits are a codeword plus a known offset, and BP treats each such coset alike.
    bits = send.draw_bits(generator, blocks, n) if send.is_shaped else mapped
    signs = np.where(bits == mapped, 1, -1).astype(np.float32)
    y, no = send(bits, ebno_db, code.rate, seed)
    decoder = BPDecoder(code, iterations=1, early_stop=False)
    bit_of_edge = np.argsort(code.transmitted)[H.indices]
    truth = words[:, bit_of_edge].ravel()
    from_checks, messages = np.zeros_like(words), np.zeros((blocks, H.nnz), np.float32)
    for step in steps:
        prior = np.clip(from_checks[:, interleaver.permutation], -LARGEST_PRIOR, LARGEST_PRIOR)
        llr = signs * extrinsic_llrs(demapper, y, no, signs * prior, feedback)
        llr = llr[:, interleaver.inverse]
        to_checks = (llr + from_checks)[:, bit_of_edge] - messages
        state = decoder.resume(llr, messages)
        from_checks, messages = state.codeword.numpy() - llr, state.messages.numpy()
        step[:] = [measured_information(truth, sent.ravel()) for sent in (to_checks, messages)]
    return steps
