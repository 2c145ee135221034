"""`multirec check`: read everything, fit nothing, and echo what was read."""

from pathlib import Path

from multirec.api.fitting import open_region
from multirec.formats.toml import read_toml
from multirec.linking.network import spans
from multirec.stocks.protocol import Assessment
from multirec.stocks.sources import open_stock


def check_path(path: Path) -> list[str]:
    """Lines that describe a sound region or stock. Problems raise one error that lists them."""
    if path.suffix.lower() == ".toml" and {"stock", "index"} & set(read_toml(path)):
        region = open_region(path)
        lines = [f"{region.name}: {region.settings.method} index for {spans(region.years)}"]
        for member in region.members:
            lines += _describe(member.stock, f" ({member.membership.role})")
    else:
        lines = _describe(open_stock(path)[0], "")
    return [*lines, "No problems found."]


def _describe(stock: Assessment, role: str) -> list[str]:
    deviations = stock.deviations
    return [
        f"{stock.name}{role}: {len(stock.parameters)} parameters, deviations in "
        f"{spans(deviations.years)}, sigma_r {deviations.sigma_r:g}",
        *(f"  Warning: {warning}" for warning in getattr(stock, "warnings", ())),
    ]
