"""The simulated region behind `multirec demo` and `multirec init`."""

from pathlib import Path

import pandas as pd

from multirec.errors import InputError
from multirec.simulation.summaries import simulate_summaries


def write_example(folder: Path) -> Path:
    """Write the region's files into a folder that has none of them, and return the region file."""
    region = simulate_summaries(
        [0.8, 0.9, 0.7, -0.8, 0.6, 0.8, 0.8],
        sigma_r=[1.0, 1.1, 0.8, 0.65, 0.4, 0.5, 0.45],
        noise=[0.2, 0.2, 0.25, 0.2, 0.15, 0.2, 0.9],
    )
    files = {"region.toml": 'name = "Simulated region"\n'}
    for stock in region.stocks:
        given, name = stock.inputs(), stock.name
        table = pd.DataFrame({"year": region.years, "deviation": given["deviations"]})
        files[f"{name}.csv"] = table.to_csv(index=False)
        files[f"{name}_cov.csv"] = pd.DataFrame(
            given["covariance"], region.years, region.years
        ).to_csv()
        files["region.toml"] += (
            f'\n[[stock]]\nname = "{name}"\nsummary = "{name}.csv"\n'
            f'covariance = "{name}_cov.csv"\nsigma_r = {given["sigma_r"]}\n'
        )
    files["region.toml"] += 'role = "focal"\n'
    for name in files:
        if (folder / name).exists():
            raise InputError.at(folder / name, "this exists already. Choose an empty folder.")
    folder.mkdir(parents=True, exist_ok=True)
    for name, text in files.items():
        (folder / name).write_text(text, newline="")
    return folder / "region.toml"
