"""Fixed-point min-sum as the manual states it, on integers and one edge at a time."""

import itertools
import math

import numpy as np


def _times(x, numerator):
    """`x * numerator / 128`, with halves away from zero."""
    return np.sign(x * numerator) * ((np.abs(x * numerator) + 64) // 128)


def decode(decoder, llr, messages=None):
    """What `decoder.resume` should return."""
    code, H, bits = decoder.code, decoder.code.H, decoder.message_bits
    step = decoder.llr_step or (2.0 ** (5 - bits) if bits <= 7 else 2.0 ** -(bits // 3))
    P, C = 2 ** (bits - 1) - 1, 2 ** ((decoder.check_bits or bits - 1) - 1) - 1
    alpha, beta = math.floor(128 * decoder.scale + 0.5), math.floor(decoder.offset / step + 0.5)

    def whole(x, unit, low, high):
        return np.rint(np.clip(np.float32(x) * np.float32(1 / unit), low, high)).astype(int)

    def parameter(weight, default, unit, low, high, size=H.nnz):
        values = whole(default if weight is None else weight.numpy(), unit, low, high)
        return np.broadcast_to(values, (decoder.iterations, size)).copy()

    weights = parameter(decoder.edge_weights, 1, 1 / 128, -512, 512)
    offsets = parameter(decoder.offsets, 0, step, 0, P)
    damping = parameter(decoder.damping_factors, decoder.damping, 1 / 128, 0, 128)
    gains = parameter(decoder.channel_weights, 1, 1 / 128, -512, 512, H.shape[1])
    gains[:, code.shortened] = 128

    def total(channel, m):
        found = channel.copy()
        np.add.at(found.T, H.indices, m.T)
        return np.clip(found, -P, P)

    received = np.zeros((len(llr), H.shape[1]), int)
    np.add.at(received.T, code.transmitted, whole(llr, step, -P, P).T)
    received = np.clip(received, -P, P)
    received[:, code.shortened] = -P
    m = np.zeros((len(llr), H.nnz), int) if messages is None else whole(messages, step, -C, C)
    L, active = total(received, m), np.ones(len(llr), bool)
    last_L, last_m = L.copy(), m.copy()
    for t in range(decoder.iterations):
        channel = np.clip(_times(received, gains[t]), -P, P)
        if decoder.channel_weights is not None:
            L = total(channel, m)
        for first, end in itertools.pairwise(H.indptr):
            x = L[:, H.indices[first:end]] - m[:, first:end]
            for i, e in enumerate(range(first, end)):
                others = np.delete(x, i, 1)
                size = _times(np.maximum(np.abs(others).min(1, initial=P) - beta, 0), alpha)
                size = np.maximum(np.minimum(size, C) - offsets[t, e], 0)
                f = np.where(np.sum(others > 0, 1) % 2, size, -size)
                f = np.clip(_times(f, weights[t, e]), -C, C)
                f += _times(m[:, e] - f, damping[t, e])
                if decoder.schedule == "layered":
                    L[:, H.indices[e]] = np.clip(x[:, i] + f, -P, P)
                    f = L[:, H.indices[e]] - x[:, i]
                m[:, e] = f
        if decoder.schedule == "flooding":
            L = total(channel, m)
        last_L[active], last_m[active] = L[active], m[active]
        done = ~np.any(H @ (last_L > 0).T.astype(int) % 2, axis=0)
        active = ~done | (not decoder.early_stop)
    found = last_L[:, code.transmitted], last_L[:, code.info_positions], last_m
    return *(np.float32(x) * np.float32(step) for x in found), done
