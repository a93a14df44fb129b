"""An LDPC code as a plain value."""

import hashlib
from typing import Any, Self

import numpy as np
import scipy.sparse

from ...core import checks
from ...core.files import PathLike
from ...core.layer import register
from . import formats, ieee, nr, packing
from .girth import girth
from .matrices import binary_matrix, column_indices
from .triangulation import Triangulation, choose_parity, with_parity

# The version of what `get_config` writes.
_FORMAT = 1
_POSITIONS = ("transmitted", "shortened", "info_positions")


@register
class LDPCCode:
    r"""The binary words :math:`c` that satisfy every parity check.

    .. math:: H c = 0 \pmod 2

    A code cannot be changed. Two are equal if they have the same matrix and send the same bits for
    each message, whatever their names.

    Args:
        H: The parity-check matrix of zeros and ones: an array, nested lists or a SciPy sparse
            matrix. Its rows need not be independent.
        transmitted: The column of `H` that is sent at each position. Leave a column out to puncture
            it, or list it again to repeat it. By default all that are not shortened, in order.
        shortened: Columns that are always zero, and are not sent.
        info_positions: The column that carries each bit of the message. By default the first `k`
            that are not shortened, or if those cannot be chosen freely, a set that can.
        name: A label for people.

    Example:
        >>> e2e.LDPCCode([[1, 1, 0, 1, 1, 0, 0], [1, 0, 1, 1, 0, 1, 0], [0, 1, 1, 1, 0, 0, 1]])
        <LDPCCode: n=7, k=4, 3 checks, 12 edges>
        >>> code = e2e.LDPCCode.wifi(648, "1/2")
        >>> e2e.LDPCCode(code.H, transmitted=range(540)).rate
        0.6
    """

    def __init__(
        self,
        H: Any,
        *,
        transmitted: Any = None,
        shortened: Any = None,
        info_positions: Any = None,
        name: str | None = None,
    ) -> None:
        self._name = None if name is None else checks.instance("name", name, str)
        self._H = binary_matrix("H", H)
        width = self._H.shape[1]
        self._shortened = np.sort(
            column_indices("shortened", [] if shortened is None else shortened, width)
        )
        unknown = np.setdiff1d(np.arange(width), self._shortened)
        self._transmitted = unknown
        if transmitted is not None:
            self._transmitted = self._unshortened("transmitted", transmitted, repeats=True)

        # `LDPCEncoder` works from this, so that a large code is solved only once.
        self._triangulation = choose_parity(self._H, unknown)
        self._info_positions = np.setdiff1d(unknown, self._triangulation.parity_columns)
        if not self.k:
            raise ValueError(
                f"`H` must leave room for a message, got rank {len(unknown)} on {len(unknown)} "
                f"columns that are not shortened (shape {self._H.shape}). Its rows are the checks: "
                "is it transposed?"
            )
        if self.n < self.k:
            raise ValueError(f"`transmitted` must have at least k = {self.k} bits, got {self.n}.")
        if info_positions is not None:
            wanted = self._unshortened("info_positions", info_positions)
            self._triangulation = self._solve_around(wanted, unknown)
            self._info_positions = wanted

        arrays = [self._H.indptr, self._H.indices, *(getattr(self, key) for key in _POSITIONS)]
        digest = hashlib.sha256(repr([width, *map(len, arrays)]).encode())
        for array in (*arrays, self._H.data):
            array.flags.writeable = False
            digest.update(array.tobytes())
        self._digest = digest.digest()

    def _unshortened(self, name: str, value: Any, *, repeats: bool = False) -> np.ndarray:
        columns = column_indices(name, value, self._H.shape[1], repeats=repeats)
        if (both := np.intersect1d(columns, self._shortened)).size:
            raise ValueError(f"`{name}` must hold no shortened column, got {both[0]}.")
        return columns

    def _solve_around(self, info_positions: np.ndarray, unknown: np.ndarray) -> Triangulation:
        if len(info_positions) != self.k:
            raise ValueError(
                f"`info_positions` must have k = {self.k} entries, got {len(info_positions)}."
            )
        if np.array_equal(np.sort(info_positions), self._info_positions):
            return self._triangulation
        parity = np.setdiff1d(unknown, info_positions)
        if found := with_parity(self._H, parity, rank=len(parity)):
            return found
        raise ValueError(
            "`info_positions` must be columns that can be chosen freely, but the checks tie some "
            f"of {np.array2string(info_positions, threshold=16)} to each other."
        )

    @classmethod
    def wifi(cls, n: int, rate: str) -> Self:
        """A code of IEEE 802.11n.

        Args:
            n: 648, 1296 or 1944.
            rate: `"1/2"`, `"2/3"`, `"3/4"` or `"5/6"`.

        Example:
            >>> e2e.LDPCCode.wifi(1296, "1/2")
            <LDPCCode '802.11n rate 1/2': n=1296, k=648, 648 checks, 4644 edges>
        """
        return cls(ieee.wifi_matrix(checks.integer("n", n), rate), name=f"802.11n rate {rate}")

    @classmethod
    def wimax(cls, n: int, rate: str) -> Self:
        """A code of IEEE 802.16e.

        Args:
            n: 576 to 2304, in steps of 96.
            rate: `"1/2"`, `"2/3A"`, `"2/3B"`, `"3/4A"`, `"3/4B"` or `"5/6"`.

        Example:
            >>> e2e.LDPCCode.wimax(576, "3/4A").k
            432
        """
        return cls(ieee.wimax_matrix(checks.integer("n", n), rate), name=f"802.16e rate {rate}")

    @classmethod
    def nr(
        cls, k: int, n: int, *, base_graph: int | None = None, bits_per_symbol: int | None = None
    ) -> Self:
        """One code block of 5G NR (3GPP TS 38.212), with its rate matching.

        Fillers complete the message to 22 Z or 10 Z bits, where Z is the lifting size. They and the
        first 2 Z bits are not sent. The next `n` bits are (redundancy version 0), and at rates
        below the base graph's own, about 1/3 or 1/5, they start over. `H` leaves out the rows and
        columns of the parity bits that are never sent, which tell a decoder nothing.

        Args:
            k: Bits in the code block, up to 8448. A CRC is not added: see `CRCEncoder`.
            n: Bits transmitted, at least `k`.
            base_graph: 1 or 2. By default as the standard chooses from `k` and the rate, but 1 if
                `k` is over the 3840 bits that base graph 2 can hold.
            bits_per_symbol: Turns on the standard's bit interleaver, for this modulation order.

        Example:
            >>> e2e.LDPCCode.nr(500, 1000)
            <LDPCCode '5G NR base graph 2, Z=64': n=1000, k=500, 628 checks, ... 140 shortened>
        """
        return cls(
            **nr.code_arguments(k, n, base_graph=base_graph, bits_per_symbol=bits_per_symbol)
        )

    @classmethod
    def peg(
        cls,
        n: int,
        degrees: Any,
        seed: int | None = None,
        *,
        k: int | None = None,
        name: str | None = None,
    ) -> Self:
        """A code with given degrees, by progressive edge growth.

        Variable nodes join the graph in order of rising degree, and each edge goes to the check
        that is farthest away. So nodes of degree 2 form no cycle among themselves if there are
        fewer of them than checks. The code has exactly `n` and `k`. Its columns are in order of
        falling degree, and as far as possible the message is on the first, which are the best
        protected.

        The numbers of variable nodes of each degree are rounded. Where that leaves too many or too
        few edges for the checks, some checks have one more or one less.

        Args:
            n: The length of a codeword.
            degrees: A `DegreeDistribution`, written by hand or from `design_degrees`.
            seed: Fixes the code, on every machine.
            k: The length of a message. By default `n * degrees.rate`, rounded.
            name: A label for people.

        Example:
            >>> e2e.LDPCCode.peg(120, e2e.DegreeDistribution(3, 6), seed=1)
            <LDPCCode: n=120, k=60, 60 checks, 360 edges>
        """
        from .peg import code_arguments  # It needs `degrees.py`, which imports this module.

        return cls(**code_arguments(n, degrees, seed, k=k, name=name))

    @classmethod
    def read(
        cls,
        path: PathLike,
        format: str | None = None,
        *,
        transposed: bool | None = None,
        variable: str | None = None,
        index_base: int | None = None,
        lifting_size: int | None = None,
    ) -> Self:
        """The code in a file, whose format is told from its content.

        Where a file can be read in two ways, the error names the argument that settles it.

        Args:
            path: The file.
            format: `"alist"`, `"qc"`, `"dense"`, `"csv"`, `"coordinates"`, `"mtx"`, `"mat"`,
                `"npy"` or `"npz"`.
            transposed: Whether the file's rows are the bits. An alist usually shows it.
            variable: The matrix's name in a `.mat` or `.npz` file. By default `H`, or the only one.
            index_base: Whether a list of coordinates counts from 0 or from 1.
            lifting_size: Z, for a base matrix of shifts that has no header.
        """
        options = {"variable": variable, "index_base": index_base, "lifting_size": lifting_size}
        return formats.read_code(cls, path, format, transposed, **options)

    def write(self, path: PathLike, format: str | None = None) -> None:
        """Write the code in one of the formats of `read`: by default the suffix's, or else alist.

        `.npz` and `.mat` hold everything. If another format cannot hold this code's puncturing,
        shortening or order of bits, it gets the matrix, and there is a warning.
        """
        formats.write_code(self, path, format)

    @property
    def H(self) -> scipy.sparse.csr_array:
        """The parity-check matrix as given: uint8, with sorted indices. Copy it to change it."""
        # A new wrapper each time: SciPy changes a matrix by swapping its arrays for others.
        H = self._H
        return scipy.sparse.csr_array((H.data, H.indices, H.indptr), H.shape)

    @property
    def n(self) -> int:
        """The number of bits transmitted."""
        return len(self._transmitted)

    @property
    def k(self) -> int:
        """The number of bits in a message: the columns that are not shortened, less their rank."""
        return len(self._info_positions)

    @property
    def rate(self) -> float:
        """`k / n`."""
        return self.k / self.n

    @property
    def info_positions(self) -> np.ndarray:
        """The column of `H` that carries each bit of the message, `[k]`."""
        return self._info_positions

    @property
    def transmitted(self) -> np.ndarray:
        """The column of `H` that is sent at each position, `[n]`."""
        return self._transmitted

    @property
    def shortened(self) -> np.ndarray:
        """The columns of `H` that are always zero and are not sent, in rising order."""
        return self._shortened

    @property
    def name(self) -> str | None:
        """The label, if there is one."""
        return self._name

    def girth(self) -> float:
        """The length of the shortest cycle in the Tanner graph of `H`: an `int`, or `math.inf`.

        Example:
            >>> e2e.LDPCCode.wifi(1296, "1/2").girth()
            6
        """
        return girth(self._H)

    def __eq__(self, other: object) -> bool:
        return self._digest == other._digest if isinstance(other, LDPCCode) else NotImplemented

    def __hash__(self) -> int:
        return hash(self._digest)

    def __repr__(self) -> str:
        rows, width = self._H.shape
        sent = len(np.unique(self._transmitted))
        counts = {
            "checks": rows,
            "edges": self._H.nnz,
            "punctured": width - len(self._shortened) - sent,
            "shortened": len(self._shortened),
            "repeated": self.n - sent,
        }
        details = "".join(f", {count} {what}" for what, count in counts.items() if count)
        label = "" if self._name is None else f" {self._name!r}"
        return f"<{type(self).__name__}{label}: n={self.n}, k={self.k}{details}>"

    def __reduce__(self) -> tuple[Any, ...]:
        # NumPy's own copies would be writeable.
        return type(self).from_config, (self.get_config(),)

    def get_config(self) -> dict[str, Any]:
        """The code as JSON values. It lists `info_positions`, so the encoding can never change."""
        by_column = self._H.tocsc()
        return {
            "format": _FORMAT,
            "name": self._name,
            "checks": int(self._H.shape[0]),
            "column_starts": packing.pack(by_column.indptr),
            "rows": packing.pack(by_column.indices),
            **{key: packing.pack(getattr(self, key)) for key in _POSITIONS},
        }

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> Self:
        """The code that `get_config` described."""
        checks.saved_format(cls, config.get("format"), _FORMAT)
        starts, rows = (packing.unpack(key, config.get(key)) for key in ("column_starts", "rows"))
        try:
            H = scipy.sparse.csc_array(
                (np.ones(len(rows)), rows, starts),
                (checks.integer("checks", config.get("checks")), len(starts) - 1),
            )
            if np.any(np.diff(starts) < 0):
                raise ValueError("`column_starts` must not fall")
            H.check_format()
        except ValueError as error:
            raise ValueError(f"The matrix of a saved `LDPCCode` is damaged: {error}.") from error
        positions = {key: packing.unpack(key, config.get(key)) for key in _POSITIONS}
        return cls(H, name=config.get("name"), **positions)
