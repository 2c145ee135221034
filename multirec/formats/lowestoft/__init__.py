"""ICES assessment inputs in the Lowestoft format."""

from multirec.formats.lowestoft.folder import is_lowestoft
from multirec.formats.lowestoft.model import read_lowestoft

__all__ = ["is_lowestoft", "read_lowestoft"]
