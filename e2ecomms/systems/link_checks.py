"""Catching what a link would run without an error, but hardly as it was meant."""

import math
from collections.abc import Iterator
from typing import Any

import keras

from ..channels import BlackBoxChannel
from ..channels.additive import AdditiveNoise
from ..core.chain import innermost
from ..core.errors import label, warn
from ..core.foreign import last_activation
from .ofdm_checks import ofdm_slips

_METRICS_ON_PROBABILITIES = ("accuracy", "acc", "crossentropy", "ce", "bce")


def _reads_probabilities(meant: Any) -> bool:
    """Whether one of Keras's binary losses or metrics, or its name, wants inputs in [0, 1]."""
    if isinstance(meant, keras.losses.Loss | keras.metrics.Metric):
        if not any(kind.__name__.startswith("Binary") for kind in type(meant).__mro__):
            return False
        if not type(meant).__module__.startswith("keras."):
            return getattr(meant, "from_logits", None) is False
        config = meant.get_config()
        return config.get("from_logits") is False or config.get("threshold") == 0.5
    if not isinstance(meant, str):
        is_keras = getattr(meant, "__module__", "").startswith("keras.")
        meant = getattr(meant, "__name__", "") if is_keras else ""
    return meant.lower().startswith("binary") or meant.lower() in _METRICS_ON_PROBABILITIES


def check_loss(loss: Any) -> None:
    if any(map(_reads_probabilities, keras.tree.flatten(loss))):
        raise ValueError(
            "`loss` would read the LLRs as probabilities. Use "
            "`keras.losses.BinaryCrossentropy(from_logits=True)`, which is the default."
        )


def check_loss_weights(loss_weights: Any, users: int) -> None:
    if users > 1 and len(keras.tree.flatten(loss_weights)) > 1:
        raise ValueError(
            f"`loss_weights` must be one number, as a link has one output, got {loss_weights}. To "
            "weigh the users, build the link with `user_weights`, or assign that."
        )


def check_metrics(metrics: Any) -> None:
    for metric in filter(_reads_probabilities, keras.tree.flatten(metrics)):
        warn(
            f"The metric {getattr(metric, 'name', metric)!r} reads the LLRs as probabilities. Use "
            "`BitErrorRate` or `BMI`, or give it `from_logits=True` or `threshold=0`."
        )


def slips(link: Any, has_ebno: bool, llr: Any) -> Iterator[str]:
    """A message for each slip that shows after one pass through `link`, which gave `llr`."""
    steps = innermost([link.transmitter, link.channel, link.receiver])
    # A black box, such as a radio, has its own noise. Its Eb/N0 is only for the two ends to know.
    is_noisy = any(isinstance(step, AdditiveNoise | BlackBoxChannel) for step in steps)
    if has_ebno and not (is_noisy or "no" in link.channel.side_values_taken()):
        yield (
            "The link has an Eb/N0, but no layer of its channel takes `no`, so that noise is never "
            "added. Put `AWGN` in the channel: Keras's `GaussianNoise` acts only in training. If "
            "the channel has noise of its own, write `Chain(channel, ignores='no')`."
        )
    for step in innermost([link.transmitter]) if link.code_rate < 1 else ():
        k, n = (getattr(getattr(step, "code", None), size, None) for size in "kn")
        if k and n and math.isclose(k / n, link.code_rate):
            yield (
                f"`code_rate` is the rate of the {label(step)} in the transmitter, which Eb counts "
                "already. Leave it out, unless it stands for a second code that is not in the link."
            )
    sending, users = innermost([link.transmitter]), len(link.user_bits)
    for user in range(users) if users > 1 else [None]:  # Or all users' echoes would add up.
        yield from ofdm_slips([*sending, *innermost([link.channel, link.receiver], user)])
    if activation := last_activation(llr):
        yield (
            f"The receiver ends in the activation {activation!r}, so its output is never negative. "
            "A link's output is read as LLRs, and every bit would be decided as 1. Leave the "
            "activation out: a logit is an LLR."
        )
    if getattr(getattr(llr, "dtype", None), "is_complex", False) and link.receiver.weights:
        yield (
            "The receiver's output is complex, but LLRs are real. Put `ComplexToReal` before a "
            "network of Keras's layers."
        )
