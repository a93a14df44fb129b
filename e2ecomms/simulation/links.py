"""The three things that can be measured: a `Link`, a plain Keras model, and a function."""

import inspect
import math
from collections.abc import Callable
from typing import Any, TypeAlias

import keras
import tensorflow as tf

from ..core import checks
from ..core.foreign import last_activation
from ..core.types import TensorLike
from ..systems import Link

#: A `Link`, a Keras model from `[bits, ebno_db]` to LLRs, or a function
#: `f(batch_size, ebno_db) -> (bits, decided_bits)`.
LinkLike: TypeAlias = keras.Model | Callable[..., tuple[TensorLike, TensorLike]]


def parameters(function: Callable[..., Any]) -> list[str]:
    """The names of the arguments. Those of a Keras layer or a Sionna block are its `call`'s."""
    try:
        return list(inspect.signature(getattr(function, "call", function)).parameters)
    except (TypeError, ValueError):
        return []


def gives_llrs(link: LinkLike, name: str = "link") -> bool:
    """Whether `link` turns our bits into LLRs. If not, it is a function that draws its own."""
    is_layer = isinstance(link, keras.layers.Layer)
    if callable(link) and (not is_layer or "batch_size" in parameters(link)):
        return False
    if not isinstance(link, keras.Model):
        raise TypeError(
            f"`{name}` must be a `Link` or a function `f(batch_size, ebno_db) -> (bits, "
            f"decided_bits)`, or a Keras model of `[bits, ebno_db]`, got a `{type(link).__name__}`."
        )
    return True


def has_users(link: LinkLike) -> bool:
    return isinstance(link, Link) and len(link.user_bits) > 1


def chosen_user(link: LinkLike, user: int | None, call: str) -> int | None:
    """The one of several users whose errors `call` is to count. `None` stands for all there are."""
    users = len(link.user_bits) if isinstance(link, Link) else 1
    if user is not None:
        user = checks.integer("user", user, 0, users - 1)
    elif users > 1 and call != "simulate":
        raise ValueError(
            f"`{call}` follows one user at a time, and the link has {users}. Choose one with "
            "`user=`, from 0. `simulate` measures them all at once."
        )
    return user if users > 1 else None


def takes_snr(link: LinkLike) -> bool:
    """Whether to hand `link` the SNR. A `Link` that has no use for one would warn of it."""
    if not isinstance(link, Link) or link.ebno_db is not None:
        return True
    return any(part.takes("no") for part in (link.transmitter, link.channel, link.receiver))


def require_swept_noise(link: LinkLike, expectation: str) -> None:
    """Refuse a link on which the SNR has no effect."""
    if isinstance(link, Link) and not link.channel_takes_no:
        raise ValueError(
            f"{expectation}. No layer of its channel takes `no`, so the noise would be the same at "
            "every point. Add an `AWGN` to the channel, or `sweep` the channel's own setting."
        )


class PlainModel:
    """A Keras model of `[bits, ebno_db]`, called as a `Link` is."""

    def __init__(self, model: keras.Model) -> None:
        self._model, self._keys, self.snr_name = model, None, ""
        if isinstance(model, keras.Function):
            inputs = model.input
            shapes = keras.tree.map_structure(lambda x: x.shape, inputs)
            self.snr_name = model.inputs[-1].name
        else:
            shapes = (model.get_build_config() or {}).get("input_shape")
        if isinstance(shapes, dict) and "bits" in shapes:
            self._keys = sorted(shapes, key=lambda key: key != "bits")
            shapes, self.snr_name = [shapes[key] for key in self._keys], self._keys[-1]
        match shapes:
            case [[_, int(num_bits)], [] | [_] | [_, 1] as snr_shape]:
                self.num_bits, self._snr_rank = num_bits, len(snr_shape)
            case _:
                raise TypeError(
                    "`link` as a Keras model must take the list `[bits, ebno_db]`, of the shapes "
                    f"`[batch, num_bits]` and `[batch]` or `[batch, 1]`, got {shapes}. A "
                    "subclassed model must have been called once."
                )

    def __call__(self, bits: tf.Tensor, ebno_db: tf.Tensor, training: bool) -> Any:
        if self._snr_rank:
            ebno_db = tf.fill([tf.shape(bits)[0], 1][: self._snr_rank], ebno_db)
        inputs = [bits, ebno_db]
        given = dict(zip(self._keys, inputs, strict=True)) if self._keys else inputs
        return self._model(given, training=training)


def require_llrs(llr: Any, bits: tf.Tensor) -> tf.Tensor:
    """The traced output of a link, if it can be the LLRs of `bits`."""
    if not tf.is_tensor(llr) or not llr.shape.is_compatible_with(bits.shape):
        got = llr.shape if tf.is_tensor(llr) else f"a `{type(llr).__name__}`"
        hint = ""
        if tf.is_tensor(llr) and (activation := last_activation(llr)):
            hint = f" It ends in a {activation}: remove that, and see `MessageLLRs`."
        raise ValueError(f"`link` must return LLRs of shape {bits.shape}, got {got}.{hint}")
    if activation := last_activation(llr):
        raise ValueError(
            f"`link` must return LLRs, but it ends in a {activation}. That is never "
            f"negative, so each bit would be decided as 1. Remove the {activation}, and train "
            "with `from_logits=True`."
        )
    return tf.ensure_shape(llr, bits.shape)


def require_ebno_input(link: LinkLike) -> None:
    """Refuse a plain model that says that it takes Es/N0."""
    if gives_llrs(link) and not isinstance(link, Link) and "esno" in PlainModel(link).snr_name:
        raise TypeError("The model's second input is named `esno_db`, so it cannot take Eb/N0.")


def esno_minus_ebno(link: LinkLike) -> float | None:
    """Es/N0 over Eb/N0 in dB, or `None` for a link that takes Es/N0 itself."""
    if isinstance(link, Link):
        return 10 * math.log10(link.num_bits * link.code_rate / link.samples_per_block())
    if gives_llrs(link):
        takes_esno = "esno" in PlainModel(link).snr_name
    else:
        takes_esno = not any("ebn" in name.lower() for name in parameters(link)[1:2])
    if not takes_esno:
        raise TypeError(
            "`esno_db` needs a `Link`, or a model or function whose second input is named "
            "`esno_db`. For any other, only its author knows how Es/N0 turns into Eb/N0."
        )
    return None
