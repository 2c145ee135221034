"""Biology that cannot be meant, years that cannot be right, and what is merely odd.

A stock file with a mistake is refused. Any other model, such as one that Stock Synthesis runs or
one that a run has stored, is fitted as it is, and its mistakes are warnings.
"""

from collections.abc import Iterator

from multirec.spec.plausibility import life_history, rates, years
from multirec.spec.plausibility.finding import Implausibility
from multirec.spec.stock import Specification


def findings(spec: Specification) -> Iterator[Implausibility]:
    yield from life_history.findings(spec)
    yield from rates.findings(spec)
    yield from years.findings(spec)


def mistakes(spec: Specification) -> list[str]:
    return [finding.text for finding in findings(spec) if finding.mistake]
