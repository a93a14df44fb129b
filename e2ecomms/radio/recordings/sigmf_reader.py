"""Reading SigMF.

The `sigmf` package is not used for this: it returns header bytes as samples, follows `../` in
`core:dataset`, and unpacks archives into memory without a limit.
"""

import contextlib
import hashlib
import json
from collections.abc import Callable, Iterator
from typing import Any

from ...core import checks
from ...core.text import decode_text
from .datatypes import Datatype
from .recording import MAX_CHANNELS, Layout, Recording
from .sources import Source

META, DATA = ".sigmf-meta", ".sigmf-data"
MAX_METADATA_BYTES = 2**25
_SECTIONS = ("global", "captures", "annotations")


@contextlib.contextmanager
def _blaming(name: str) -> Iterator[None]:
    """Whatever is wrong in a file is a `ValueError` that names the file."""
    try:
        yield
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"{name!r}: {error!s:.400}") from None


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    result: dict[str, Any] = {}
    for key, value in pairs:
        plain = key.strip().lower()  # Or a misspelt `core:num_channels` would pass for 1.
        key = plain if plain.startswith("core:") or plain in _SECTIONS else key
        if key in result and result[key] != value:
            raise ValueError(f"`{key}` is given twice, with different values.")
        if value is not None:
            result[key] = value
    return result


def _parse(data: bytes, name: str) -> dict[str, Any]:
    text = decode_text(data, name)
    with _blaming(name):
        try:
            metadata = json.loads(text, object_pairs_hook=_object)
        except json.JSONDecodeError as error:
            raise ValueError(f"SigMF metadata must be JSON. {error}.") from None
        except RecursionError:
            raise ValueError("the metadata is nested too deeply.") from None
        if not isinstance(metadata, dict) or not isinstance(metadata.get("global"), dict):
            raise ValueError("SigMF metadata must be an object with the object `global` in it.")
        metadata.setdefault("annotations", [])
        captures = metadata.setdefault("captures", [])
        if not isinstance(captures, list) or not all(isinstance(c, dict) for c in captures):
            raise ValueError("`captures` must be a list of objects.")
    return metadata


def _dataset(fields: dict[str, Any]) -> str | None:
    name = fields.get("core:dataset")
    if name is None and fields.get("core:metadata_only") is True:
        raise ValueError("it has no samples: `core:metadata_only` is set.")
    is_bare = isinstance(name, str) and name.strip(". ") and not set(name) & set("/\\\0")
    if name is not None and not is_bare:
        raise ValueError(f"`core:dataset` must be a file name with no folder, got {name!r}.")
    return name


def _count(fields: dict[str, Any], key: str) -> int:
    return checks.integer(key, fields.get(key, 0), 0)


def _layout(metadata: dict[str, Any], source: Source, datatype: Datatype) -> Layout:
    fields, captures = metadata["global"], metadata["captures"]
    channels = fields.get("core:num_channels", 1)
    layout = Layout(
        source,
        datatype,
        end=source.size - _count(fields, "core:trailing_bytes"),
        num_channels=checks.integer("core:num_channels", channels, 1, MAX_CHANNELS),
    )
    headed = [capture for capture in captures if _count(capture, "core:header_bytes")]
    # Indices are absolute by the standard. Where they begin below `core:offset`, they cannot be.
    origin = _count(fields, "core:offset") if headed else 0
    origin *= bool(headed) and _count(captures[0], "core:sample_start") >= origin
    for capture in headed:
        first, byte = layout.runs[-1]
        start = _count(capture, "core:sample_start") - origin
        if start < first:
            raise ValueError("`captures` must be in the order of `core:sample_start`.")
        byte += (start - first) * layout.stride + _count(capture, "core:header_bytes")
        layout.runs.append((start, byte))
    if layout.runs[-1][1] > layout.end:
        raise ValueError(
            f"its captures, header bytes and trailing bytes reach beyond the {source.size:,} bytes "
            "of data."
        )
    return layout


def _verify(source: Source, expected: Any) -> None:
    digest = hashlib.sha512()
    for piece in source.pieces():
        digest.update(piece)
    if digest.hexdigest() != str(expected).strip().lower():
        raise ValueError(
            "the data does not match its checksum, `core:sha512`. To read it all the same, give "
            "`verify=False`."
        )


def read_sigmf(
    name: str,
    meta: bytes,
    find_data: Callable[[str | None], Source],
    datatype: Datatype | None,
    sample_rate: float | None,
    verify: bool,
) -> Recording:
    """`find_data` opens a file beside the metadata by name, or with `None` the `.sigmf-data`."""
    metadata = _parse(meta, name)
    fields = metadata["global"]
    with _blaming(name):
        try:
            datatype = datatype or Datatype.parse(fields.get("core:datatype"), "core:datatype")
        except ValueError as error:
            raise ValueError(f"{error} Say which with `datatype=`.") from None
        if sample_rate is None and "core:sample_rate" in fields:
            sample_rate = checks.positive("core:sample_rate", fields["core:sample_rate"])
        frequencies = {
            checks.number("core:frequency", capture["core:frequency"])
            for capture in metadata["captures"]
            if "core:frequency" in capture
        }
        layout = _layout(metadata, find_data(_dataset(fields)), datatype)
        if verify and fields.get("core:sha512"):
            _verify(layout.source, fields["core:sha512"])
    frequency = frequencies.pop() if len(frequencies) == 1 else None
    return Recording(name, layout, sample_rate, frequency, metadata)
