"""The packaged, simulated region behind `multirec demo` and `multirec init`."""

import shutil
from pathlib import Path

from multirec.errors import InputError


def example_region() -> Path:
    """A wheel holds the region inside the package, and a clone beside it."""
    package = Path(__file__).parents[1]
    places = [folder / "species_configs" / "region.toml" for folder in (package.parent, package)]
    return next((path for path in places if path.exists()), places[-1])


def write_example(folder: Path) -> Path:
    """Copy the region's files into a folder that has none of them, and return the region file."""
    source = example_region().parent
    files = [path.relative_to(source) for path in sorted(source.rglob("*")) if path.is_file()]
    for name in files:
        if (folder / name).exists():
            raise InputError.at(folder / name, "this exists already. Choose an empty folder.")
    for name in files:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(source / name, folder / name)
    return folder / "region.toml"
