"""What is allowed in a specification, but is more likely an oversight than a wish."""

from collections import Counter
from collections.abc import Iterator

from multirec.spec.parameters import Parameter, named_parameters
from multirec.spec.plausibility import findings
from multirec.spec.stock import Specification


def cautions(spec: Specification) -> Iterator[str]:
    data, fished = spec.data, {row.fleet for row in spec.data.cpue}
    unused = {
        f'the cpue of "{f.name}"': "cpue" for f in spec.fleets if f.cpue and f.name not in fished
    }
    unused |= {"tags": "tag_releases"} if spec.tags and not data.tag_releases else {}
    unused |= (
        {"tag_growth": "tag_increments"} if spec.tag_growth and not data.tag_increments else {}
    )
    for settings, table in unused.items():
        yield f"there are settings for {settings}, but no rows in data.{table}."
    surveys = {fleet.name for fleet in spec.fleets if fleet.kind == "survey"}
    for name in sorted({row.fleet for row in data.discards if row.fit} & surveys):
        yield f'"{name}" is a survey, so it has no catch, and its discards tell the fit nothing.'
    if data.tag_releases and not data.tag_recaptures:
        yield "there are no rows in data.tag_recaptures, so the fit takes it that no tag came back."
    returned = Counter[str]()
    for row in data.tag_recaptures:
        returned[row.group] += round(row.recaptured)
    if groups := [row.group for row in data.tag_releases if returned[row.group] > row.released]:
        yield f"more tags came back than were released in {', '.join(groups)}. Count both in fish."
    if data.tag_increments or spec.joint_priors:
        yield from _fixed(spec)
    yield from _autocorrelation(spec)
    if (
        spec.like_stock_synthesis
        and spec.settlements
        and max(t.lag for t in spec.settlement_times) > 1
    ):
        yield (
            "as in Stock Synthesis, the recruits that are born before the first year, and settle "
            "after it, are lost. Start the model earlier, so that this gap does not meet the data."
        )
    yield from dict.fromkeys(finding.text for finding in findings(spec))


def _autocorrelation(spec: Specification) -> Iterator[str]:
    twice = spec.like_stock_synthesis and spec.recruitment.correlates_late
    if twice and spec.weights.late_recruitment:
        yield (
            "as in Stock Synthesis, its late deviations are penalised twice, as autocorrelated and "
            "as independent. To count them once, set the late recruitment lambda to 0."
        )
    for name, parameter in named_parameters(spec):
        changes = parameter.deviations if isinstance(parameter, Parameter) else None
        if changes and changes.form in ("multiply", "add", "random_walk"):
            rho = changes.autocorrelation
            if changes.penalty == "normal" and (rho.value or rho.phase):
                yield (
                    f'{name}: the autocorrelation has no effect on "{changes.form}" deviations. '
                    'Remove it, or use the form "mean_reverting".'
                )


def _fixed(spec: Specification) -> Iterator[str]:
    estimated = {name: bool(scalar.phase) for name, scalar in named_parameters(spec)}
    grows = spec.growth and any(scalar.phase for _, scalar in named_parameters(spec.growth))
    if spec.data.tag_increments and not grows:
        yield "growth is fixed, so the tag increments cannot inform it. Give it a phase."
    named = [name for prior in spec.joint_priors for name in prior.parameters]
    if fixed := [name for name in named if not estimated.get(name, True)]:
        yield f"fixed, though in a joint prior: {', '.join(fixed)}. Give each a phase."
