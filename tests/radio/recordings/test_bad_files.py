"""Damaged, ambiguous and oversized recordings are named, and cost neither memory nor time."""

import gzip
import io
import json
import struct
import tarfile
import tempfile
import tracemalloc
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import e2ecomms as e2e

SAVED = Path(__file__).with_name("saved")
META = b'{"global": {"core:datatype": "ci8"}}'


def entry(name, data=b"", **fields):
    info = tarfile.TarInfo(name)
    info.size = len(data)
    for key, value in fields.items():
        setattr(info, key, value)
    return info.tobuf(tarfile.GNU_FORMAT) + data + bytes(-len(data) % 512)


def read(folder, name, content, /, **options):
    (folder / name).write_bytes(content)
    return e2e.read_iq(folder / name, **options)


@pytest.mark.parametrize(
    ("fields", "captures", "message"),
    [
        ({"datatype": "cf32"}, [], "byte order.*`datatype=`"),
        ({"datatype": None}, [], "`core:datatype` must be"),
        ({"num_channels": 10**12}, [], "`core:num_channels` must be .* at most 1024"),
        ({"num_channels": 10**400}, [], "too large"),
        ({"sample_rate": "fast"}, [], "`core:sample_rate` must be a number"),
        ({"sample_rate": float("nan")}, [], "`core:sample_rate` must be finite"),
        ({"sha512": "00"}, [], "checksum.*verify=False"),
        ({"trailing_bytes": 10**12}, [], "reach beyond the 8 bytes"),
        ({"trailing_bytes": 8}, [], "holds no samples"),
        ({"metadata_only": True}, [], "has no samples"),
        ({}, [(10**12, 1)], "reach beyond"),
        ({}, [(2, 1), (1, 1)], "in the order"),
        ({}, [(0, -1)], "`core:header_bytes` must be at least 0"),
        ({"dataset": "../outside"}, [], "no folder"),
        ({"dataset": "..\\outside"}, [], "no folder"),
        ({"dataset": "/outside"}, [], "no folder"),
        ({"dataset": ".."}, [], "no folder"),
        ({"dataset": "link"}, [], "leads out"),
    ],
)
def test_bad_metadata_is_named_with_its_file(tmp_path, fields, captures, message):
    (folder := tmp_path / "inside").mkdir()
    (folder / "a.sigmf-data").write_bytes(bytes(8)), (tmp_path / "outside").write_bytes(bytes(8))
    (folder / "link").symlink_to(tmp_path / "outside")
    document = {
        "global": {f"core:{key}": value for key, value in {"datatype": "ci8", **fields}.items()},
        "captures": [{"core:sample_start": s, "core:header_bytes": h} for s, h in captures],
    }
    with pytest.raises(ValueError, match=rf"a\.sigmf-meta'.*{message}"):
        read(folder, "a.sigmf-meta", json.dumps(document).encode())


def test_arguments_get_past_bad_metadata(tmp_path):
    (tmp_path / "a.sigmf-data").write_bytes(bytes(8))
    text = b'{"global": {"core:datatype": "cf32", "core:sample_rate": 0, "core:sha512": "0"}}'
    options = {"datatype": "cf32_le", "sample_rate": 1, "verify": False}
    assert len(read(tmp_path, "a.sigmf-meta", text, **options)) == 1


WAV = (SAVED / "v1.wav").read_bytes()
ENDLESS = entry("a.sigmf-meta", META) + entry("a.sigmf-data", size=10**15)
LINKED = entry("a.sigmf-meta", META) + entry("a.sigmf-data", type=tarfile.SYMTYPE, linkname="b")
BAD_FILES = [
    ("a.dat", bytes(8), "does not say what it holds. Give `datatype=`"),
    ("a.sigmf-data", bytes(8), "no .sigmf-meta beside it"),
    ("a.cfile.gz", gzip.compress(bytes(8), mtime=0), "not raw samples. Unpack it"),
    ("a.npy", b"", "np.load"),
    ("a.cfile", b"", "holds no samples"),
    ("a.cfile", b"version https://git-lfs.github", "LFS pointer"),
    ("a.sigmf-meta", b'{"global": {\n,}}', "must be JSON.*line 2"),
    ("a.sigmf-meta", b"[" * 100_000, "nested too deeply"),
    ("a.sigmf-meta", b'{"global": {"core:offset": 1, "core:offset": 2}}', "given twice"),
    ("a.wav", bytes(64), "not a WAV file"),
    ("a.wav", WAV[:22] + b"\1" + WAV[23:], "2 channels, I and Q, got 1"),
    ("a.wav", WAV[:34] + b"\x18" + WAV[35:], "got 24 bits"),
    ("a.wav", WAV[:40], "data chunk"),
    ("a.sigmf", b"text", "not an archive"),
    ("a.sigmf", ENDLESS, "cut short"),
    ("a.sigmf", LINKED + entry("b", bytes(8)), "not in the archive"),
    ("a.sigmf", entry("readme", b"hello"), "no .sigmf-meta"),
    ("a.sigmf.gz", gzip.compress(ENDLESS), "would unpack to 1,000,000,000,001,536 bytes"),
    ("a.sigmf.gz", gzip.compress(entry("a", type=b"L", size=10**10)), "bytes of headers"),
    ("a.sigmf.gz", (SAVED / "v1.sigmf.gz").read_bytes()[:-8] + bytes(8), "CRC check failed"),
]


@pytest.mark.parametrize(("name", "content", "message"), BAD_FILES, ids=[b[2] for b in BAD_FILES])
def test_bad_files_are_refused_without_allocating(tmp_path, name, content, message):
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=message):
            read(tmp_path, name, content)
        assert tracemalloc.get_traced_memory()[1] < 2**24
    finally:
        tracemalloc.stop()


def test_a_zip_is_judged_by_what_it_declares(tmp_path):
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.sigmf-meta", META), archive.writestr("a.sigmf-data", bytes(8))
        archive.filelist[1].file_size = 10**15
    with pytest.raises(ValueError, match="over the limit of 4,294,967,296"):
        read(tmp_path, "a.sigmf.zip", content.getvalue())


def test_names_that_no_file_can_have(tmp_path):
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        archive.writestr("xyz", b"")
    with pytest.raises(ValueError, match=r"no \.sigmf-meta"):
        read(tmp_path, "a.sigmf.zip", content.getvalue().replace(b"xyz", b"\0yz"))
    document = {"global": {"core:datatype": "ci8", "core:dataset": "a" * 5000}}
    with pytest.raises(FileNotFoundError, match="are missing"):
        read(tmp_path, "a.sigmf-meta", json.dumps(document).encode())


def test_an_archive_of_several_asks_for_a_name(tmp_path):
    content = entry("./x/._a.sigmf-meta", b"\0\5")
    for stem, value in (("./x/a", b"@\0"), ("b", b"\0@")):
        content += entry(f"{stem}.sigmf-data", value) + entry(f"{stem}.sigmf-meta", META)
    with pytest.raises(ValueError, match=r"`name` must choose.*\['b', 'x/a'\]"):
        read(tmp_path, "two.sigmf", content)
    values = [read(tmp_path, "two.sigmf", content, name=n).samples[0] for n in ("a", "x/a", "b")]
    assert values == [0.5, 0.5, 0.5j]


def test_a_recorder_that_was_stopped_leaves_a_warning_and_its_whole_samples(tmp_path):
    with pytest.warns(UserWarning, match="part of a sample"):
        assert len(read(tmp_path, "a.cfile", bytes(20))) == 2
    for size in (0, 1000):
        with pytest.warns(UserWarning, match="declares .* and has 16"):
            assert len(read(tmp_path, "a.wav", WAV[:40] + struct.pack("<I", size) + WAV[44:])) == 4
    with pytest.warns(UserWarning, match="NaN or infinity. Is it 'cf32_le'"):
        read(tmp_path, "a.cfile", b"\xff" * 8).read()
    with pytest.raises(FileNotFoundError, match=r"missing: .*a\.sigmf-data"):
        read(tmp_path, "a.sigmf-meta", META)


@pytest.mark.parametrize(
    ("name", "samples", "options", "message"),
    [
        ("a.sc16", [0, 1.5j], {}, "within ±1.*got 1.5"),
        ("a.cfile", [np.nan], {}, "must be finite"),
        ("a.cfile", [1e300], {}, "must be finite"),
        ("a.cfile", [], {}, "got shape"),
        ("a.cfile", ["1"], {}, "array of numbers"),
        ("a.cfile", np.zeros((9, 2)), {}, "join columns"),
        ("a.cfile", np.zeros((2, 9)), {}, "Only SigMF can hold 2 channels"),
        ("a.cfile", [0], {"datatype": "ci8"}, "must be 'cf32_le' for .cfile"),
        ("a.dat", [0], {}, "names no format"),
        ("a.dat", [1j], {"datatype": "rf32_le"}, "must be real"),
        ("a.wav", [0], {}, "`sample_rate` must be an integer"),
        ("a.sigmf-meta", [2], {"datatype": "cu8"}, "within ±1"),
        ("a.sigmf", [2], {"datatype": "cu8"}, "within ±1"),
        ("a.sigmf", [0], {"metadata": {"gain": 3}}, "keys like"),
        ("a.sigmf", [0], {"metadata": {"core:author": 3}}, "does not allow.*core:author"),
    ],
)
def test_a_refused_write_changes_nothing(tmp_path, name, samples, options, message):
    if "sigmf" in name:
        pytest.importorskip("sigmf")
    (tmp_path / name).write_bytes(b"before")
    with pytest.raises((TypeError, ValueError), match=message):
        e2e.write_iq(tmp_path / name, samples, **options)
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"before"]


@settings(max_examples=200)
@given(
    st.sampled_from([*sorted(SAVED.glob("v1.sigmf*")), SAVED / "v1.wav"]),
    st.lists(st.tuples(st.integers(0, 2500), st.integers(0, 8), st.binary(max_size=8)), max_size=3),
)
def test_a_mutated_file_reads_or_is_refused(path, edits):
    content = bytearray(path.read_bytes())
    for position, cut, added in edits:
        position %= len(content) + 1
        content[position : position + cut] = added
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        (Path(folder) / "v1.sigmf-data").write_bytes((SAVED / "v1.sigmf-data").read_bytes())
        try:
            outcome = read(Path(folder), path.name, content).samples.dtype.name
        except ValueError as error:
            outcome = "named" if path.name in str(error) else str(error)
    assert outcome in ("complex64", "named")
