"""The worker that runs GNU Radio: one flowgraph for each request, and no state between them."""

from __future__ import annotations

import contextlib
import os
import tempfile
import time
from typing import Any

import numpy as np
from gnuradio import analog, blocks, channels, digital, gr
from gnuradio import filter as filters

from .server import serve

# Each of GNU Radio's interpolators reads 8 samples, and its output is 3 samples early.
_EARLY = 3
_SPARE = 64


class _Graph(contextlib.ExitStack):
    """A flowgraph on arrays. They pass through unnamed files: vector blocks copy by the item."""

    def __init__(self) -> None:
        super().__init__()
        self.top = gr.top_block()
        self.seconds = 0.0

    def source(self, array: np.ndarray) -> Any:
        file = self.enter_context(tempfile.TemporaryFile(buffering=0))  # noqa: SIM115
        array.tofile(file)
        file.seek(0)
        return blocks.file_descriptor_source(array.itemsize, os.dup(file.fileno()))

    def run(self, chain: list[Any], dtype: Any) -> np.ndarray:
        file = self.enter_context(tempfile.TemporaryFile(buffering=0))  # noqa: SIM115
        sink = blocks.file_descriptor_sink(np.dtype(dtype).itemsize, os.dup(file.fileno()))
        self.top.connect(*chain, sink)
        start = time.perf_counter()
        self.top.run()
        self.seconds = time.perf_counter() - start
        self.top.disconnect_all()  # Which lets the blocks go, and they close their descriptors.
        file.seek(0)
        return np.fromfile(file, dtype)


def _noise(graph: _Graph, deviation: float | np.ndarray, seed: int) -> Any:
    """Fresh Gaussian draws. The channel models' own noise repeats a pool of a few thousand."""
    if isinstance(deviation, float):
        return analog.noise_source_c(analog.GR_GAUSSIAN, deviation, seed)
    product = blocks.multiply_cc()
    graph.top.connect(analog.noise_source_c(analog.GR_GAUSSIAN, 1, seed), product)
    graph.top.connect(graph.source(deviation), (product, 1))
    return product


class Flowgraphs:
    """Has one method for each kind of request."""

    def impair(
        self,
        samples: np.ndarray,
        sample_rate: float,
        sfo_ppm: float,
        sfo_walk: list[float],
        cfo_hz: float,
        cfo_walk: list[float],
        deviation: float | None,
        seeds: list[int],
    ) -> Any:
        """A walk is its step and its limit. With no `deviation`, half of `samples` give it."""
        x, noise = np.split(samples, 2) if deviation is None else (samples, float(deviation))
        chain, fastest = [], 1.0
        if all(sfo_walk):
            chain.append(channels.sro_model(sample_rate, *sfo_walk, seeds[0]))
            fastest += sfo_walk[1] / sample_rate
        if sfo_ppm:
            chain.append(filters.mmse_resampler_cc(0, 1 + sfo_ppm / 1e6))
            fastest *= 1 + abs(sfo_ppm) / 1e6
        padding = _EARLY * len(chain), int(len(x) * (fastest - 1 + 1e-6)) + _SPARE
        if all(cfo_walk):
            chain.append(channels.cfo_model(sample_rate, *cfo_walk, seeds[1]))
        if cfo_hz:
            chain.append(blocks.rotator_cc(2 * np.pi * cfo_hz / sample_rate))
        with _Graph() as graph:
            if np.any(noise):
                chain.append(blocks.add_cc())
                graph.top.connect(_noise(graph, noise, seeds[2]), (chain[-1], 1))
            y = graph.run([graph.source(np.pad(x, padding)), *chain], np.complex64)
        if len(y) < len(x):
            raise RuntimeError(f"GNU Radio gave {len(y)} samples of {len(x)}. Is the disk full?")
        return {}, y[: len(x)]

    def modulate(self, octets: np.ndarray, **settings: Any) -> Any:
        points = digital.constellation_dqpsk().base()
        modulator = digital.generic_mod(points, differential=True, truncate=False, **settings)
        with _Graph() as graph:
            source = graph.source(octets.real.astype(np.uint8))
            return {}, graph.run([source, modulator], np.complex64)

    def demodulate(self, samples: np.ndarray, **settings: Any) -> Any:
        points = digital.constellation_dqpsk().base()
        demodulator = digital.generic_demod(points, differential=True, **settings)
        with _Graph() as graph:
            bits = graph.run([graph.source(samples), demodulator], np.uint8)
        return {"seconds": graph.seconds}, bits


def main() -> None:
    serve(Flowgraphs)
