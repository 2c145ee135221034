"""multirec's own stock format: a TOML file and tidy tables. docs/stock-file.md describes it."""

from multirec.formats.native.reader import read_config
from multirec.formats.native.writer import write_config

__all__ = ["read_config", "write_config"]
