"""The recipe of the shipped models `shaped-162` and `shaped-216`.

Each sends 648 bits in that many symbols, by sphere shaping on a 5G LDPC code. Nothing is trained.
The sizes of constellation and code, and the damping, were picked in trials on another seed than
that of the results.
"""

import time

import common

import e2ecomms as e2e

NUM_BITS = 648
DESIGNS = {162: (8, 1092), 216: (6, 1056)}  # By the number of symbols: m, and the code's k.


def decoder(code: e2e.LDPCCode) -> e2e.BPDecoder:
    return e2e.BPDecoder(code, 40, schedule="layered", damping=0.2)


def parts(symbols: int) -> tuple[e2e.LDPCCode, e2e.Constellation]:
    m, k = DESIGNS[symbols]
    return e2e.LDPCCode.nr(k, m * symbols), e2e.Constellation.qam(m)


def main(argv: list[str] | None = None) -> None:
    parser = common.options(__doc__)
    parser.add_argument("--symbols", type=int, nargs="+", choices=DESIGNS, default=[216])
    args = parser.parse_args(argv)
    for symbols in args.symbols:
        started = time.monotonic()
        code, points = parts(symbols)
        link = e2e.shaped_link(code, points, NUM_BITS, decoder=decoder(code))
        description = (
            f"{NUM_BITS} bits in {symbols} symbols of {2**points.m}-QAM, by sphere shaping on 5G "
            f"LDPC ({code.n}, {code.k}), with layered BP. Nothing is trained"
        )
        script, seconds = f"design_shaped.py --symbols {symbols}", time.monotonic() - started
        common.save_model(args, f"shaped-{symbols}", link, description, script, seconds)


if __name__ == "__main__":
    main()
