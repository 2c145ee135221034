"""Write a copy of a Stock Synthesis model that has a further survey of recruitment deviations."""

from multirec.formats.ss3_export.fleet import FLEET, NewSurvey
from multirec.formats.ss3_export.model import Original

__all__ = ["FLEET", "NewSurvey", "Original"]
