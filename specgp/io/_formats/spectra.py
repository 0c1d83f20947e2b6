"""What the formats that hold a spectrum for each time have in common."""

from __future__ import annotations

from collections.abc import Collection

from specgp.io._source import Source
from specgp.io._table import Column, Spectra, SpectraNames, Table, quoted


def make_table(source: Source, kind: str, time: Column, spectra: Spectra) -> Table:
    """Make the table of the times, which carries the spectra."""
    expected = (len(time.data), spectra.wavelength.size)
    for array in (spectra.flux, spectra.flux_err, spectra.flagged):
        if array is not None and array.shape != expected:
            raise source.error(
                f"the spectra have shape {array.shape}, not (time, wavelength) = {expected}"
            )
    table = source.table(kind)
    table.columns, table.roles, table.spectra = [time], {"time": time.name}, spectra
    return table


def value_names(
    source: Source, present: Collection[str], flux: str, error: str, flags: str
) -> SpectraNames:
    """Choose the arrays of fluxes, errors and flags, by the options or else by these defaults."""
    options, by_name = source.options, {name.casefold(): name for name in present}
    if len(options.flux) > 1 or len(options.flux_err) > 1 or options.band:
        raise source.error(
            "each pixel of these spectra is a band, so --flux and --flux-err take one array and "
            "--band none; choose pixels with --wavelengths"
        )

    def find(flag: str, wanted: str | None, default: str, required: bool = False) -> str:
        name = (wanted or default).casefold()
        if name not in by_name and (required or (wanted and name != "none")):
            raise source.error(
                f"there is no array {wanted or default!r} for {flag}; "
                f"the arrays are {quoted(list(present), 30)}"
            )
        return by_name.get(name, "")

    chosen = find("--flux", next(iter(options.flux), None), flux, required=True)
    own = chosen.casefold() == flux.casefold()  # the default errors are not another array's
    return SpectraNames(
        chosen,
        find("--flux-err", next(iter(options.flux_err), None), error * own),
        find("--quality", options.quality, flags),
    )


def chosen_orders(source: Source, orders: Collection[int]) -> list[int]:
    """Return the spectral orders to read: all, or the one that ``--hdu O2`` names."""
    wanted, names = source.options.hdu, {f"O{order}": order for order in sorted(orders)}
    if wanted is None:
        if len(names) > 1:
            source.table().note(
                f"Orders {quoted(list(names))} are all read, and a bin in wavelength takes from "
                "each that reaches it; --hdu O1 keeps one."
            )
        return sorted(orders)
    if wanted.upper() not in names:
        raise source.error(f"here --hdu names a spectral order: {quoted(list(names))}")
    return [names[wanted.upper()]]
