"""Read what a finished Stock Synthesis run says about recruitment."""

from multirec.formats.ss3_output.summary import holds_output, read_output

__all__ = ["holds_output", "read_output"]
