"""Growth patterns, platoons, movement and the change of sex."""

from multirec.spec.base import NotNegative, Part


class GrowthPattern(Part):
    """The biology of a growth pattern after the first."""


class Platoons(Part):
    """Each growth pattern is split into platoons, from the slowest growing to the fastest."""

    shares: list[NotNegative]


class Movement(Part):
    """Movement between areas, at the end of each season."""


class SexChange(Part):
    """Hermaphroditism."""
