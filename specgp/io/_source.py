"""An open file, as the readers of the formats see it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice
from typing import IO, Any

from specgp.io._table import MAX_BYTES, Options, Table, check_size
from specgp.io._text import decode


@dataclass(eq=False)
class Source:
    """The unpacked contents of a file. FITS and HDF5 are read in parts, and text whole."""

    path: str
    file: IO[bytes]
    size: int
    options: Options
    notes: list[str] = field(default_factory=list)

    def table(self, kind: str = "") -> Table:
        """Start a table of this file."""
        return Table(path=self.path, kind=kind, options=self.options, notes=self.notes)

    def error(self, message: str) -> ValueError:
        """Make an error that names the file."""
        return self.table().error(message)

    def read(self, offset: int, count: int) -> bytes:
        """Return `count` bytes, all of which must be there."""
        if offset + count > self.size:
            raise self.error("the file is cut short")
        self.file.seek(offset)
        return self.file.read(count)

    @cached_property
    def start(self) -> bytes:
        """The first bytes."""
        return self.read(0, min(self.size, 200))

    @property
    def is_fits(self) -> bool:
        return self.start.startswith(b"SIMPLE  =")

    @property
    def is_hdf5(self) -> bool:
        return self.start.startswith(b"\x89HDF\r\n\x1a\n")

    @cached_property
    def lines(self) -> list[str]:
        """The lines of a text file."""
        check_size(self.path, self.size, MAX_BYTES, "bytes")
        return decode(self.read(0, self.size), self.table())

    @cached_property
    def head(self) -> list[str]:
        """The first lines that are not blank; one empty line if this is not text."""
        lines = [] if self.is_fits or self.is_hdf5 else self.lines[:1000]
        return [line for line in lines if line.strip()] or [""]

    def headers(self) -> Iterator[tuple[Any, int]]:
        """Yield each FITS header with the offset of its data, and keep none: there may be 10⁵."""
        from astropy.io import fits

        offset = 0
        while offset < self.size and self.read(offset, 8) in (b"SIMPLE  ", b"XTENSION"):
            self.file.seek(offset)
            header = fits.Header.fromfile(self.file)
            start = self.file.tell()
            yield header, start
            offset = start + header.data_size_padded

    @cached_property
    def extensions(self) -> list[str]:
        """The names of the first FITS extensions, in upper case."""
        headers = islice(self.headers(), 1, 12) if self.is_fits else ()
        return [str(header.get("EXTNAME", "")).upper() for header, _ in headers]

    @cached_property
    def hdus(self) -> Any:
        """The file as astropy's list of FITS units."""
        from astropy.io import fits

        self.file.seek(0)
        return fits.open(
            self.file, memmap=False, lazy_load_hdus=False, disable_image_compression=True
        )

    @cached_property
    def arrays(self) -> dict[str, Any]:
        """The data sets of an HDF5 file, unread, by their paths."""
        import h5py

        found = {}

        # The visit follows no link. Like links, the data sets left out would read other files.
        def visit(name: str, item: Any) -> None:
            is_array = isinstance(item, h5py.Dataset) and item.shape
            if is_array and not (item.external or item.is_virtual):
                found[name] = item

        if self.is_hdf5:
            h5py.File(self.file, "r").visititems(visit)
        return found
