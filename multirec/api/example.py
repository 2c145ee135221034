"""The packaged, simulated region behind `multirec demo` and `multirec init`."""

from pathlib import Path

from multirec.formats.native.writer import write_files


def example_region() -> Path:
    """A wheel holds the region inside the package, and a clone beside it."""
    package = Path(__file__).parents[1]
    places = [folder / "species_configs" / "region.toml" for folder in (package.parent, package)]
    return next((path for path in places if path.exists()), places[-1])


def write_example(folder: Path) -> Path:
    """Copy the region's files into a folder that has none of them, and return the region file."""
    source = example_region().parent
    paths = [path for path in sorted(source.rglob("*")) if path.is_file()]
    write_files(folder, {str(path.relative_to(source)): path.read_bytes() for path in paths})
    return folder / "region.toml"
