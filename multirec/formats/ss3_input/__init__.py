"""Read Stock Synthesis 3.30 input files. docs/stock-synthesis.md lists what is supported."""

from multirec.formats.ss3_input.model import read_model

__all__ = ["read_model"]
