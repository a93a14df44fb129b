"""Run the script of every results page, and then that of the README, with the same options."""

from . import (
    bitwise,
    bpcnn,
    broadcast,
    design,
    idd,
    model_free,
    ofdm,
    ofdm_baselines,
    pages,
    points_by_snr,
    readme,
    sequence,
    shaping,
    short_codes,
    turboae,
    turboae_paper,
)


def main(argv: list[str] | None = None) -> None:
    pages.options(__doc__).parse_args(argv)
    for script in (
        bitwise,
        points_by_snr,
        idd,
        design,
        model_free,
        bpcnn,
        sequence,
        turboae,
        turboae_paper,
        shaping,
        short_codes,
        ofdm_baselines,
        ofdm,
        broadcast,
        readme,
    ):
        script.main(argv)


if __name__ == "__main__":
    main()
