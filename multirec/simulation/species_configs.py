"""Write the simulated region of `species_configs/`. Run as a module, this writes it again."""

from pathlib import Path

from multirec.formats.native.writer import config_files, write_files
from multirec.simulation.species import SEED, simulate_species_region

INDEX_YEARS = (1978, 2007)
_LABEL = "SIMULATED DATA, drawn by multirec from a known truth. Not for management advice."


def write_species_configs(folder: Path | str, *, overwrite: bool = False) -> Path:
    """Write the ten species, their region file and their truth. Return the region file."""
    specs, truth = simulate_species_region(seed=SEED)
    files = {
        "true_index.csv": truth.index.round(4).to_csv(lineterminator="\n"),
        "true_deviations.csv": truth.deviations.round(4).to_csv(index=False, lineterminator="\n"),
    }
    region = (
        f'# {_LABEL}\n\nname = "Simulated US West Coast groundfish"\n\n'
        f"[index]\nyears = {list(INDEX_YEARS)}\n"
    )
    for name, spec in specs.items():
        species = truth.species[name]
        comment = (
            f"{_LABEL}\n{species.common_name}, data-{'rich' if species.data_rich else 'poor'}. "
            f"Its true loading on the shared index is {species.loading}.\n"
        )
        files |= {f"{name}/{file}": text for file, text in config_files(spec, comment).items()}
        region += f'\n[[stock]]\nname = "{name}"\nconfig = "{name}/stock.toml"\n'
        region += "" if species.data_rich else 'role = "focal"\n'
    write_files(Path(folder), files | {"region.toml": region}, overwrite)
    return Path(folder) / "region.toml"


if __name__ == "__main__":
    print(write_species_configs("species_configs", overwrite=True))
