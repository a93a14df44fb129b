"""Recordings read and written right: against bytes, real files, `sigmf`, SciPy and GNU Radio."""

import hashlib
import json
import struct
import sys
import tempfile
import tracemalloc
from pathlib import Path

import keras
import numpy as np
import pytest
import scipy.io.wavfile
import tensorflow as tf
from hypothesis import given
from hypothesis import strategies as st

import e2ecomms as e2e
from e2ecomms.radio.recordings import sources

WIDE = [f"{k}_{o}" for k in ("f32", "f64", "i32", "i16", "u32", "u16") for o in ("le", "be")]
DATATYPES = [field + kind for field in "cr" for kind in [*WIDE, "i8", "u8"]]
SIGMF = [".sigmf-meta", ".sigmf-data", "", ".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip"]
RAW = [".cfile", ".cf32", ".fc32", ".complex", ".sc16", ".cs16", ".cs8", ".sc8", ".cu8", ".CU8"]
SAVED = Path(__file__).with_name("saved")
EXACT = np.array([0.5 - 0.5j, -1 + 0.25j, 127j / 128, 0])  # The same in every datatype.


@pytest.fixture(scope="module")
def sigmf():
    return pytest.importorskip("sigmf", reason="sigmf is missing: `make test` installs it")


def pair(folder, data, datatype="ci16_le", captures=(), **fields):
    fields = {f"core:{key}": value for key, value in {"datatype": datatype, **fields}.items()}
    captures = [{f"core:{key}": value for key, value in c.items()} for c in captures]
    (folder / "a.sigmf-meta").write_text(json.dumps({"global": fields, "captures": captures}))
    (folder / fields.get("core:dataset", "a.sigmf-data")).write_bytes(data)
    return folder / "a.sigmf-meta"


@pytest.mark.parametrize(
    ("name", "shape", "rate", "frequency", "first"),
    [
        ("adsb_offair_excerpt", (10000,), 2e6, 1.09e9, [0.012499988 + 0.004687488j]),
        ("logo_excerpt", (2, 12000), 48e3, None, np.array([[9188, 8917], [4576, 6440]]) / 32768),
        ("vita49_part0", (1700,), None, 512, [1000, 999 + 12j, 999 + 25j]),
        ("vita49_part1", (400,), None, 0, [1000, 999 + 43j, 996 + 87j]),
        ("fsdr_test1", (2048,), None, None, [0.0703125, -0.921875, 0.140625]),
    ],
)
def test_other_programs_recordings(reference, sigmf, name, shape, rate, frequency, first):
    path = reference / "sigmf" / f"{name}.sigmf-meta"
    recording = e2e.read_iq(path)
    assert (recording.samples.shape, recording.samples.dtype) == (shape, np.complex64)
    assert (recording.sample_rate, recording.frequency) == (rate, frequency)
    np.testing.assert_allclose(recording.samples[..., : np.shape(first)[-1]], first, rtol=1e-6)
    np.testing.assert_array_equal(recording.samples, sigmf.fromfile(path).read_samples().T)


def test_scaling_is_the_same_by_every_route(tmp_path):
    data = bytes.fromhex("004000c0")
    (tmp_path / "a.sc16").write_bytes(data), (tmp_path / "a.dat").write_bytes(data)
    scipy.io.wavfile.write(tmp_path / "a.wav", 8000, np.frombuffer(data, "<i2").reshape(1, 2))
    for path in (tmp_path / "a.sc16", tmp_path / "a.wav", pair(tmp_path, data)):
        assert e2e.read_iq(path).samples.tolist() == [0.5 - 0.5j]
    recording = e2e.read_iq(tmp_path / "a.dat", datatype="ci16_le", sample_rate=5)
    assert (recording.samples.tolist(), recording.sample_rate) == ([0.5 - 0.5j], 5)


@pytest.mark.parametrize("datatype", DATATYPES)
def test_sigmf_reads_each_datatype_as_we_wrote_it(tmp_path, sigmf, datatype):
    x = np.stack([EXACT, EXACT[::-1]])
    x = x if datatype[0] == "c" else x.real
    e2e.write_iq(tmp_path / "a", x, datatype=datatype)
    np.testing.assert_array_equal(sigmf.fromfile(tmp_path / "a").read_samples().T, x)
    np.testing.assert_array_equal(e2e.read_iq(tmp_path / "a").samples, x)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("suffix", SIGMF[2:])
def test_ours_validate_in_sigmf_and_its_archives_read_here(tmp_path, sigmf, suffix):
    extra = {"core:description": "Größe =1+1", "lab:gain": np.float32(3), "core:dataset": "b"}
    e2e.write_iq(tmp_path / f"a{suffix}", EXACT, np.float32(2e6), frequency=1e9, metadata=extra)
    theirs = sigmf.fromfile(tmp_path / f"a{suffix}")
    theirs.validate()
    np.testing.assert_array_equal(theirs.read_samples(), EXACT)
    sigmf.fromarray(EXACT).tofile(tmp_path / f"b{suffix}")
    np.testing.assert_array_equal(e2e.read_iq(tmp_path / f"b{suffix}").samples, EXACT)
    ours = e2e.read_iq(tmp_path / f"a{suffix}")
    assert (ours.sample_rate, ours.frequency) == (2e6, 1e9)
    assert ours.metadata["global"]["core:description"] == "Größe =1+1"


def assert_survives(suffix, datatype, channels, n, seed):
    rng = np.random.default_rng(seed)
    parts = np.clip(rng.uniform(-1.2, 1.2, (channels, n + channels, 2)), -1, 1)
    x = (parts @ [1, 1j * (not datatype or datatype[0] == "c")]).squeeze(0 if channels == 1 else ())
    with tempfile.TemporaryDirectory() as folder:
        e2e.write_iq(f"{folder}/x{suffix}", x, 48e3, datatype=datatype)
        recording = e2e.read_iq(f"{folder}/x{suffix}")
    step = 2**-7 if "8" in recording.datatype else 2**-15 if "16" in recording.datatype else 1e-7
    assert recording.samples.shape == x.shape
    assert np.abs(np.ascontiguousarray(recording.samples - x).view(float)).max() <= step
    start, count = rng.integers(0, n + 2, 2)
    np.testing.assert_array_equal(
        recording.read(start, count), recording.samples[..., start : start + count]
    )


SIZES = (st.integers(0, 300), st.integers(0, 2**31))


@pytest.mark.usefixtures("sigmf")
@given(st.sampled_from(SIGMF), st.sampled_from(DATATYPES), st.integers(1, 4), *SIZES)
def test_sigmf_survives_writing_and_reading(suffix, datatype, channels, n, seed):
    assert_survives(suffix, datatype, channels, n, seed)


@given(
    st.sampled_from(RAW), st.sampled_from([None, "cu8", "ci32_le", "cf32_le", "cf64_le"]), *SIZES
)
def test_raw_and_wav_survive_writing_and_reading(suffix, wav_datatype, n, seed):
    assert_survives(suffix, None, 1, n, seed)
    assert_survives(".wav", wav_datatype, 1, n, seed)


@pytest.mark.parametrize("path", sorted(SAVED.iterdir()), ids=lambda path: path.name)
def test_what_the_first_release_wrote_still_opens(path):
    recording = e2e.read_iq(path)
    np.testing.assert_array_equal(recording.samples, EXACT)
    assert recording.sample_rate == (None if path.suffix in RAW else 48e3)


GNU_RADIO = """
import json, sys
from gnuradio import blocks, gr
folder, top = sys.argv[1], gr.top_block()
floats, shorts = blocks.vector_sink_c(), blocks.vector_sink_c()
source = blocks.file_source(8, folder + "/a.cfile")
top.connect(source, floats)
top.connect(source, plain := blocks.file_sink(8, folder + "/b.cfile"))
top.connect(source, headed := blocks.file_meta_sink(8, folder + "/c.cfile"))
to_complex = blocks.interleaved_short_to_complex(False, False, 32768)
top.connect(blocks.file_source(2, folder + "/a.sc16"), to_complex, shorts)
top.run()
plain.close(), headed.close()
print(json.dumps([[[z.real, z.imag] for z in sink.data()] for sink in (floats, shorts)]))
"""


def test_gnu_radio_reads_our_raw_files_and_we_read_its(tmp_path, system_python):
    x = np.tile(EXACT, 50)
    e2e.write_iq(tmp_path / "a.cfile", x), e2e.write_iq(tmp_path / "a.sc16", x)
    output = system_python("gnuradio", "-c", GNU_RADIO, tmp_path).splitlines()[-1]
    np.testing.assert_array_equal(np.array(json.loads(output)) @ [1, 1j], [x, x])
    np.testing.assert_array_equal(e2e.read_iq(tmp_path / "b.cfile").samples, x)
    with pytest.raises(ValueError, match="File Meta Sink"):
        e2e.read_iq(tmp_path / "c.cfile")


@pytest.mark.parametrize(("offset", "origin"), [(0, 0), (1000, 1000), (1000, 0)])
@pytest.mark.parametrize("where", [{}, {"dataset": "foreign.bin"}])
def test_header_and_trailing_bytes_are_not_samples(tmp_path, offset, origin, where):
    data = b"head" + bytes([1, 2, 3, 4, 5, 6]) + b"hdr" + bytes([7, 8, 9, 10]) + b"trail"
    captures = [
        {"sample_start": origin, "header_bytes": 4, "frequency": 1e9},
        {"sample_start": origin + 1, "frequency": 2e9},
        {"sample_start": origin + 3, "header_bytes": 3.0},
    ]
    fields = {"offset": offset, "trailing_bytes": 5, **where}
    digest = hashlib.sha512(data).hexdigest().upper()
    recording = e2e.read_iq(pair(tmp_path, data, "ci8", captures, sha512=digest, **fields))
    assert (recording.samples * 128).tolist() == [1 + 2j, 3 + 4j, 5 + 6j, 7 + 8j, 9 + 10j]
    assert (recording.read(2, 2) * 128).tolist() == [5 + 6j, 7 + 8j]
    assert recording.frequency is None


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le"])
def test_metadata_as_windows_saves_it(tmp_path, encoding):
    path = pair(tmp_path, bytes([64, 0, 0, 64]), " CI8", Num_Channels=2, author="Jörg")
    path.write_bytes(path.read_text().replace(",", ",\r\n").encode(encoding))
    assert e2e.read_iq(path).samples.tolist() == [[0.5], [0.5j]]


def test_wav_with_long_sizes_an_extensible_format_and_other_chunks(tmp_path):
    def chunk(kind, body, size=None):
        return kind + struct.pack("<I", size or len(body)) + body + b"\0" * (len(body) % 2)

    form = struct.pack("<HHIIHHHHIH14x", 0xFFFE, 2, 2_000_000, 0, 8, 32, 22, 32, 3, 3)
    chunks = chunk(b"ds64", struct.pack("<QQQI", 0, 32, 4, 0)) + chunk(b"fmt ", form)
    chunks += chunk(b"auxi", b"odd") + chunk(b"data", EXACT.astype("<c8").tobytes(), 2**32 - 1)
    (tmp_path / "a.raw").write_bytes(b"RF64\xff\xff\xff\xffWAVE" + chunks + chunk(b"LIST", b"12"))
    recording = e2e.read_iq(tmp_path / "a.raw")
    assert (recording.samples.tolist(), recording.sample_rate) == (EXACT.tolist(), 2e6)


def test_a_large_file_is_read_in_pieces(tmp_path):
    with (tmp_path / "a.sc16").open("wb") as file:
        file.seek(2**28)
        file.write(bytes.fromhex("004000c0"))
    tracemalloc.start()
    recording = e2e.read_iq(tmp_path / "a.sc16")
    last = recording.read(len(recording) - 2, 10)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (len(recording), last.tolist(), peak < 2**20) == (2**26 + 1, [0, 0.5 - 0.5j], True)
    e2e.write_iq(tmp_path / "a.sc16", EXACT)
    with pytest.raises(OSError, match="has changed since"):
        recording.read(0, 1)


@pytest.mark.usefixtures("sigmf")
@pytest.mark.parametrize("suffix", ["", ".sigmf", ".sigmf.zip"])
def test_pieces_join_up_when_nothing_is_kept_in_memory(tmp_path, monkeypatch, suffix):
    monkeypatch.setattr(sources, "_KEPT_IN_MEMORY", 0)
    x = (np.arange(600_000) % 1001).reshape(3, -1) * 1j
    e2e.write_iq(tmp_path / f"a{suffix}", x)
    np.testing.assert_array_equal(e2e.read_iq(tmp_path / f"a{suffix}").samples, x)


def test_blocks_cover_the_recording_and_feed_fit(tmp_path):
    x = np.arange(2 * 43, dtype=np.complex64).reshape(2, 43) / 100
    recording = e2e.read_iq(pair(tmp_path, x.T.tobytes(), "cf32_le", num_channels=2))
    expected = x[:, :40].reshape(2, 10, 4).swapaxes(0, 1)
    np.testing.assert_array_equal(np.concatenate(list(recording.blocks(4, 3))), expected)
    shuffled = recording.blocks(4, 3, shuffle=True, seed=1)
    first, second = (np.concatenate(list(shuffled)) for _ in range(2))
    assert not np.array_equal(first, second)
    np.testing.assert_array_equal(np.sort(first, axis=0), expected)

    model = keras.Sequential([keras.layers.Dense(4)])
    model.compile("sgd", "mse")
    pairs = shuffled.map(lambda y: (tf.math.real(y), tf.math.real(y)))
    losses = model.fit(pairs, epochs=2, shuffle=False, verbose=0).history["loss"]
    assert losses[1] < losses[0]


def test_only_writing_sigmf_needs_the_package(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "sigmf", None)
    assert len(e2e.read_iq(SAVED / "v1.sigmf")) == 4
    with pytest.raises(ImportError, match="pip install sigmf"):
        e2e.write_iq(tmp_path / "a.sigmf", EXACT)
