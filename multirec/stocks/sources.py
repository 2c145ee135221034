"""Build stocks from the files that describe them."""

from pathlib import Path
from typing import Any

from multirec.errors import InputError
from multirec.formats.lowestoft import is_lowestoft
from multirec.formats.region import (
    SOURCES,
    IndexSettings,
    Membership,
    RegionFile,
    StockEntry,
    StocksEntry,
)
from multirec.formats.text import find_file, located
from multirec.formats.toml import read_toml, resolve, validated
from multirec.formats.traits import read_traits
from multirec.stocks.edits import snapshot
from multirec.stocks.protocol import Assessment, Deviations, Parameters
from multirec.stocks.summary import SummaryStock

# The file that marks a folder as each kind of source, in order of preference
_MARKS = {
    "starter.ss": "ss3",
    "stock.toml": "config",
    "Report.sso": "ss3_output",
    "ss_summary.sso": "ss3_output",
}


def region_stocks(
    region: RegionFile, path: Path, settings: IndexSettings, overlap: int
) -> tuple[list[tuple[Assessment, Membership]], list[str]]:
    """Every stock of the region file at `path`, and warnings. All that fail are reported at once.

    A stock of a long table is left out unless it has `overlap` of the index's years.
    """
    stocks, notes, errors = [], [], []
    for entry in region.stock:
        try:
            stocks.append((_build(entry, path), entry.membership))
        except InputError as error:
            errors.append(InputError(f'{error} (Stock "{entry.name}" in {path.name}.)'))
    for number, many in enumerate(region.stocks, 1):
        try:
            found, warnings = _build_many(many, path, settings, overlap)
        except InputError as error:
            errors.append(InputError(f"{error} ([[stocks]] number {number} in {path.name}.)"))
        else:
            stocks += found
            notes += warnings
    if errors:
        raise InputError.joined(errors)
    return stocks, list(dict.fromkeys(notes))


def _build_many(
    entry: StocksEntry, file: Path, settings: IndexSettings, overlap: int
) -> tuple[list[tuple[Assessment, Membership]], list[str]]:
    from multirec.stocks.long_table import table_stocks

    source = resolve(file, entry.summary or entry.stock_recruit or "")
    about = read_traits(resolve(file, entry.stock_table)) if entry.stock_table else settings.traits
    kind = "summary" if entry.summary else "stock_recruit"
    found, notes = table_stocks(source, kind, entry, about, settings.years, overlap)
    stocks = [stock for stock, _ in found]
    for common in [w for w in stocks[0].warnings if all(w in s.warnings for s in stocks)]:
        if len(stocks) > 1:
            notes.append(f"Each of the {len(stocks)} stocks from {source.name}: {common}")
            for stock in stocks:
                stock.warnings.remove(common)
    return [(stock, entry.membership(own.focal, own.group)) for stock, own in found], notes


def open_stock(path: Path, par: Path | None = None) -> tuple[Assessment, Membership]:
    """Read one stock: a folder, a stock file, a Lowestoft index file, or a TOML file with the keys
    of a [[stock]].

    A folder that holds both Stock Synthesis's inputs and its outputs is read as a model.
    """
    path = located(path)
    resolved = path.resolve()
    keys: dict[str, Any] = {"name": resolved.parent.name if path.stem == "stock" else resolved.stem}
    if path.is_dir():
        if not (source := source_of(path)):
            names = ", ".join([*_MARKS, "cn.dat", "a Lowestoft index file"])
            raise InputError.at(path, f"it holds none of {names}. Give the folder of a stock.")
        own = find_file(path, "stock.toml")
        if source == "config" and own and set(read_toml(own)) & set(SOURCES):
            return open_stock(own, par)
        keys, file = {"name": resolved.name, source: "."}, path / "stock.toml"
    elif source_of(path):
        keys, file = {"name": resolved.parent.name, "lowestoft": path.name}, path
    elif path.exists() and path.suffix.lower() != ".toml":
        raise InputError.at(
            path,
            "a stock is a folder or a .toml file. For a table of deviations, write a .toml file "
            f'with summary = "{path.name}" and its sigma_r.',
        )
    else:
        content, file = read_toml(path), path
        keys |= content if set(content) & set(SOURCES) else {"config": path.name}
    if par is not None:
        keys["par"] = str(par.resolve())
    entry = validated(StockEntry, keys, path)
    return _build(entry, file), entry.membership


def source_of(path: Path) -> str | None:
    """The kind of source that a folder is, or a file other than TOML."""
    if path.is_dir():
        for name, key in _MARKS.items():
            if find_file(path, name):
                return key
    elif path.suffix.lower() == ".toml":
        return None
    return "lowestoft" if is_lowestoft(path) else None


def _build(entry: StockEntry, file: Path) -> Assessment:
    if source := entry.ss3 or entry.config or entry.lowestoft:
        from multirec.stocks.age_structured import AgeStructuredStock  # JAX is slow to import

        path = resolve(file, source)
        shared = {"name", "deviations", "estimate", "calendar"}
        options = entry.model_dump(include=shared, exclude_none=True)
        options["covariates"] = [
            keys | {"file": resolve(file, str(keys["file"]))} if "file" in keys else keys
            for keys in entry.covariates or ()
        ]
        if entry.lowestoft:
            stock = AgeStructuredStock.from_lowestoft(path, settings=entry.settings, **options)
        elif entry.config:
            stock = AgeStructuredStock.from_config(path, **options)
        else:
            par = None if entry.par is None else resolve(file, entry.par)
            stock = AgeStructuredStock.from_ss3(path, par=par, **options)
        return snapshot(stock)  # which spends no time looking for changes
    if entry.stock_recruit is not None:
        from multirec.stocks.stock_recruit import StockRecruitStock

        options = entry.model_dump(include={"name", *SOURCES["stock_recruit"]}, exclude_none=True)
        return StockRecruitStock.from_csv(resolve(file, entry.stock_recruit), **options)
    calendar = entry.calendar.model_dump() if entry.calendar else None
    if entry.ss3_output is not None:
        return SummaryStock.from_ss3(resolve(file, entry.ss3_output), entry.name, calendar)
    assert entry.summary is not None and entry.sigma_r is not None
    return SummaryStock.from_csv(
        resolve(file, entry.summary),
        sigma_r=entry.sigma_r,
        covariance=None if entry.covariance is None else resolve(file, entry.covariance),
        name=entry.name,
        calendar=calendar,
    )


def checked(stock: object) -> Assessment:
    """A stock from the user's program as it stands, once it is seen to follow the protocol."""
    needs = {"name": str, "parameters": Parameters, "deviations": Deviations}
    lacking = [key for key, kind in needs.items() if not isinstance(getattr(stock, key, 0), kind)]
    lacking += [key for key in ("objective", "hessian") if not callable(getattr(stock, key, 0))]
    if lacking:
        raise InputError(
            f"{type(stock).__name__} is not an Assessment: it lacks {', '.join(lacking)}. "
            "Give a stock such as SummaryStock, or follow the page on linking your own model."
        )
    return snapshot(stock)
