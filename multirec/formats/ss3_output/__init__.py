"""Read what a finished Stock Synthesis run says about recruitment."""

from multirec.formats.ss3_output.summary import read_output

__all__ = ["read_output"]
