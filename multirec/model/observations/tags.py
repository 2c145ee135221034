"""Recaptures of tagged fish, which are fished and die like the rest of their cohort.

A step is a year since release. A period is a step, but the last period takes all later steps.
"""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from numpy.random import Generator

from multirec.model.fleets.catch import baranov, pope
from multirec.model.observations.base import DataRows, ModelState, ObservationModel, TableInputs
from multirec.model.observations.distributions.counts import NegativeBinomial
from multirec.model.observations.sampling import sexes_of
from multirec.model.plans import Data, Lookup, floats, integers
from multirec.spec import TagRecaptureRow
from multirec.spec.tags import BY_FLEET, BY_RELEASE

# Each fleet is expected to return this many more tags, so that no recapture is impossible.
_TRACE = 1e-6
# No loss, Poisson counts, full reporting and no decay.
_DEFAULTS = dict(zip((*BY_RELEASE, *BY_FLEET), (-np.inf, -np.inf, 1.0, np.inf, 0.0), strict=True))


class TagFit(NamedTuple):
    by_step: Data  # (release, step, fleet)
    expected: Data  # (release, period, fleet)
    overdispersion: Data  # (release): the variance over the mean


def _counts(mean: Data, overdispersion: Data) -> NegativeBinomial:
    return NegativeBinomial(mean, (overdispersion - 1) / mean)


class TagRecaptures(ObservationModel):
    """A row is a release. Arrays have it on their first axis, unless they are marked otherwise.

    `empty_periods` counts those after the last year, which expect only a `trace`.
    """

    simulates = "tag_recaptures"

    fleets: tuple[str, ...]
    trace: float
    released: Data
    sexes: Data  # (release, sex)
    area: Data
    year: Data  # (release, step)
    age: Data  # (release, step)
    watched: Data  # (release, step)
    period: Data  # (step)
    counted: Data  # (release, period)
    empty_periods: Data
    observed: Data  # (release, period, fleet)
    by_release: Lookup  # (parameter, release)
    by_fleet: Lookup  # (parameter, fleet)

    @classmethod
    def plan(cls, given: TableInputs) -> Self:
        spec, table, fishing = given.spec, given.parameters, given.population.fishing
        tags, (first, last), start = spec.tags, spec.years, given.column("year")
        assert tags is not None
        steps = np.arange(last - start.min() + 1)
        period = steps if tags.pooled_from is None else np.minimum(steps, tags.pooled_from)
        end = last if tags.last_year is None else min(tags.last_year, last)
        watched = start[:, None] + steps <= end
        counted = (watched & (steps >= tags.mixing_years))[:, : period[-1] + 1]
        periods = 0 if tags.pooled_from is None else tags.pooled_from - tags.mixing_years + 1

        observed = np.zeros((*counted.shape, len(fishing.in_area)))
        numbers = {row.group: i for i, row in enumerate(given.rows)}
        for row in spec.data.tag_recaptures:
            if (i := numbers.get(row.group)) is not None and row.year <= end:
                observed[i, period[row.year - start[i]], fishing.column(row.fleet)] += (
                    row.recaptured
                )

        def slots(roles: tuple[str, ...], owner: Data) -> list[int]:
            return [table.slot(tags.parameter(role, owner), _DEFAULTS[role]) for role in roles]

        by_fleet = np.full((len(BY_FLEET), len(fishing.in_area)), table.slot(None))
        for column, name in enumerate(fishing.fleets):
            by_fleet[:, column] = slots(BY_FLEET, spec.fleet(name).tags)
        return cls(
            fleets=fishing.fleets,
            trace=_TRACE * len(spec.fleets),
            released=given.column("released"),
            sexes=sexes_of(given.rows, spec),
            area=given.column("area") - 1,
            year=np.minimum(start[:, None] + steps, last) - first,
            age=np.minimum(given.column("age")[:, None] + steps, spec.max_age),
            watched=watched,
            period=period,
            counted=counted,
            empty_periods=floats(np.maximum(periods - counted.sum(axis=1), 0)),
            observed=observed,
            by_release=table.lookup(integers([slots(BY_RELEASE, row) for row in given.rows]).T),
            by_fleet=table.lookup(by_fleet),
        )

    def predict(self, state: ModelState) -> TagFit:
        by_step = self._recaptures(state)
        pooling = self.period[:, None] == jnp.arange(self.counted.shape[1])
        expected = jnp.einsum("rsf,sp->rpf", by_step * self.watched[..., None], 1.0 * pooling)
        return TagFit(by_step, expected, self.by_release(state.values)[2])

    def _recaptures(self, state: ModelState) -> Array:
        """The tags that are caught, kept and reported. docs/model.md, Eq. 89."""
        stock, (initial_loss, chronic_loss, _) = state.population, self.by_release(state.values)
        year, area, age = self.year, self.area[:, None], self.age
        present = (stock.numbers[year[:, 0], self.area, :, age[:, 0]] + 1e-100) * self.sexes
        tagged = self.released * jax.nn.sigmoid(-initial_loss) / present.sum(axis=1)
        shedding = jax.nn.sigmoid(chronic_loss)[:, None, None]
        m = stock.biology.mortality[year, :, age] + shedding
        fished = baranov(m, stock.z[year, area, :, age] + shedding - m)
        survival = jnp.exp(fished.z - jnp.cumsum(fished.z, axis=1))
        exposure = (pope(m, 0.0) if state.plan.fishing.pope else fished).exposure
        exposed = (tagged[:, None] * present)[:, None] * survival * exposure
        retained = stock.selectivity.of("retained")[year, :, :, age]
        kept = jnp.sum(retained * exposed[:, :, None], axis=-1) * stock.in_area.T[area]
        logit, decay = self.by_fleet(state.values)
        reported = jax.nn.sigmoid(logit) * jnp.exp(decay * self.period[:, None])
        return stock.f[year] * kept * reported

    def likelihood(self, fit: TagFit) -> dict[str, Array]:
        """A period's total is negative binomial, and its split among the fleets is multinomial.

        docs/model.md, Eq. 90.
        """
        _, expected, overdispersion = fit
        total = expected.sum(axis=-1) + self.trace
        totals = _counts(total, overdispersion[:, None]).likelihood(self.observed.sum(axis=-1))
        empty = self.empty_periods * _counts(self.trace, overdispersion).likelihood(0.0)
        fleets = -jnp.sum(self.observed * jnp.log((expected + _TRACE) / total[..., None]), axis=-1)
        return {
            "tag_totals": jnp.sum(self.counted * totals, axis=1) + empty,
            "tag_fleets": jnp.sum(self.counted * fleets, axis=1),
        }

    def simulate(self, fit: TagFit, data: DataRows, rng: Generator) -> list[TagRecaptureRow]:
        """Negative binomials of one overdispersion add up to another, so years are drawn alone."""
        recaptures = []
        for i, release in enumerate(data.rows):
            expected = fit.by_step[i, : data.spec.years[1] - release.year + 1]
            mean = expected.sum(axis=1) + 1e-100
            totals = _counts(mean, fit.overdispersion[i]).draw(rng)
            for step in np.flatnonzero(totals).tolist():
                counts = rng.multinomial(int(totals[step]), expected[step] / mean[step]).tolist()
                when = {"year": release.year + step, "group": release.group}
                recaptures += [
                    TagRecaptureRow(**when, fleet=fleet, recaptured=count)
                    for fleet, count in zip(self.fleets, counts, strict=True)
                    if count
                ]
        return recaptures

    def residuals(self, fit: TagFit, data: DataRows, rng: Generator | None) -> pd.DataFrame:
        """Each release's recaptures in each fitted period, over all fleets."""
        assert rng
        cells = release, period = np.nonzero(self.counted)
        observed, mean = self.observed.sum(axis=2)[cells], fit.expected.sum(axis=2)[cells]
        overdispersion = fit.overdispersion[release]
        return self.residual_table(observed, mean, np.sqrt(mean * overdispersion)).assign(
            row=release,
            year=integers([data.rows[i].year for i in release]) + period,
            group=[data.rows[i].group for i in release],
            osa=_counts(mean, overdispersion).normalised(observed, rng),
        )
