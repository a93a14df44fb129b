"""Radios."""

import e2ecomms as e2e
from tests.contract.case import Case, symbols


def quiet_loopback(**kwargs):
    """So little noise that two calls agree within the contract's tolerance."""
    radio = e2e.EmulatedRadio(devices=1, path_loss_db=30, seed=1)
    return e2e.USRPChannel(radio, frequency=2e9, tx_gain=80, rx_gain=0, margin=4, **kwargs)


CASES = [Case("USRPChannel", quiet_loopback, symbols(4), differentiable=False)]
