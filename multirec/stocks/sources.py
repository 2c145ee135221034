"""Build stocks from the files that describe them."""

from pathlib import Path
from typing import cast

from multirec.errors import InputError
from multirec.formats.region import Membership, RegionFile, StockEntry
from multirec.formats.toml import read_toml, resolve, validated
from multirec.stocks.protocol import Assessment, Deviations, Parameters
from multirec.stocks.summary import SummaryStock


def region_stocks(region: RegionFile, path: Path) -> list[tuple[Assessment, Membership]]:
    """Read every stock of the region file at `path`, and report all that fail at once."""
    stocks, errors = [], []
    for entry in region.stock:
        try:
            stocks.append((_build(entry, path), entry.membership))
        except InputError as error:
            errors.append(InputError(f'{error} (Stock "{entry.name}" in {path.name}.)'))
    if errors:
        raise InputError.joined(errors)
    return stocks


def open_stock(path: Path) -> tuple[Assessment, Membership]:
    """Read one stock: a Stock Synthesis folder, or a TOML file with the keys of a [[stock]]."""
    if path.is_dir():
        return SummaryStock.from_ss3(path), Membership()
    if path.exists() and path.suffix.lower() != ".toml":
        raise InputError.at(
            path,
            "a stock is a folder or a .toml file. For a table of deviations, write a .toml file "
            f'with summary = "{path.name}" and its sigma_r.',
        )
    entry = validated(StockEntry, {"name": path.stem} | read_toml(path), path)
    return _build(entry, path), entry.membership


def _build(entry: StockEntry, file: Path) -> Assessment:
    if entry.ss3_output is not None:
        return SummaryStock.from_ss3(resolve(file, entry.ss3_output), entry.name)
    assert entry.summary is not None and entry.sigma_r is not None
    return SummaryStock.from_csv(
        resolve(file, entry.summary),
        sigma_r=entry.sigma_r,
        covariance=None if entry.covariance is None else resolve(file, entry.covariance),
        name=entry.name,
    )


def checked(stock: object) -> Assessment:
    """A user's own stock, once it is seen to follow the protocol."""
    needs = {"name": str, "parameters": Parameters, "deviations": Deviations}
    lacking = [key for key, kind in needs.items() if not isinstance(getattr(stock, key, 0), kind)]
    lacking += [key for key in ("objective", "hessian") if not callable(getattr(stock, key, 0))]
    if lacking:
        raise InputError(
            f"{type(stock).__name__} is not an Assessment: it lacks {', '.join(lacking)}. "
            "Give a stock such as SummaryStock, or follow the page on linking your own model."
        )
    return cast(Assessment, stock)
