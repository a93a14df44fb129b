"""The uplink chain of 3GPP TS 38.212, bit by bit and with the standard's letters."""

import math

import numpy as np

P = [0, 1, 2, 4, 3, 5, 6, 7, 8, 16, 9, 17, 10, 18, 11, 19]
P += [12, 20, 13, 21, 14, 22, 15, 23, 24, 25, 26, 28, 27, 29, 30, 31]


def with_crc(bits, polynomial):
    taps = np.array(list(f"{polynomial:b}"), int)
    rest = np.append(bits, np.zeros(len(taps) - 1, int))
    for i in range(len(bits)):
        rest[i : i + len(taps)] ^= rest[i] * taps
    return [*bits, *rest[len(bits) :]]


def encode(a, G, sequence):
    A = len(a)
    C = 2 if (A >= 360 and G >= 1088) or A >= 1013 else 1
    blocks = np.reshape([0] * (A % C) + list(a), (C, -1))
    polynomial, n_pc = (0b1100001, 3) if A <= 19 else (0b111000100001, 0)
    g = [bit for b in blocks for bit in _block(with_crc(b, polynomial), G // C, n_pc, sequence)]
    return g + [0] * (G % C)


def _block(c, E, n_pc, sequence):
    K, n1 = len(c), math.ceil(math.log2(E))
    if 9 / 8 * 2 ** (n1 - 1) >= E and K / E < 9 / 16:
        n1 -= 1
    n = max(min(n1, math.ceil(math.log2(8 * K)), 10), 5)
    N = 2**n
    J = [P[32 * i // N] * (N // 32) + i % (N // 32) for i in range(N)]
    frozen = set()
    if E < N and K / E <= 7 / 16:
        T = 3 * N / 4 - E / 2 if E >= 3 * N / 4 else 9 * N / 16 - E / 4
        frozen = {*J[: N - E], *range(math.ceil(T))}
    elif E < N:
        frozen = set(J[E:])
    Q = [i for i in sequence if i < N and i not in frozen][-(K + n_pc) :]
    checks = Q[:n_pc]
    if n_pc and E - K + 3 > 192:
        checks[-1] = min(Q[n_pc:][::-1], key=lambda i: int(i).bit_count())

    u, y, data = np.zeros(N, int), [0] * 5, iter(c)
    for i in range(N):
        y = y[1:] + y[:1]
        if i in checks:
            u[i] = y[0]
        elif i in Q:
            u[i] = next(data)
            y[0] ^= u[i]
    index = np.arange(N)
    d = u @ (index[:, None] & index == index) % 2  # The Kronecker power.
    start = N - E if E < N and K / E <= 7 / 16 else 0
    e = [d[J[(start + i) % N]] for i in range(E)]

    T = next(T for T in range(E + 1) if T * (T + 1) // 2 >= E)
    cells = [(i, j) for i in range(T) for j in range(T - i)]
    v = dict(zip(cells, e, strict=False))
    return [v[i, j] for j in range(T) for i in range(T - j) if (i, j) in v]
