"""Recaptures of tagged fish, which are fished, die, change sex and move like their cohort.

A lapse is a number of seasons since release. A period is a lapse, but the last period takes all
later ones.
"""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from numpy.random import Generator

from multirec.model.fleets.catch import Harvest, Mortality, baranov, pope
from multirec.model.observations.base import DataRows, ModelState, ObservationModel, TableInputs
from multirec.model.observations.distributions.counts import NegativeBinomial
from multirec.model.plans import Data, Lookup, floats, integers
from multirec.model.population.dynamics import Population
from multirec.model.population.step import Season, step
from multirec.spec import Specification, TagRecaptureRow
from multirec.spec.tags import BY_FLEET, BY_RELEASE, RETURNS_TAGS

# Each fleet is expected to return this many more tags, so that no recapture is impossible.
_TRACE = 1e-6
# No loss, Poisson counts, full reporting and no decay.
_DEFAULTS = dict(zip((*BY_RELEASE, *BY_FLEET), (-np.inf, -np.inf, 1.0, np.inf, 0.0), strict=True))


class TagFit(NamedTuple):
    by_lapse: Data  # (release, lapse, fleet)
    expected: Data  # (release, period, fleet)
    overdispersion: Data  # (release): the variance over the mean


def _counts(mean: Data, overdispersion: Data) -> NegativeBinomial:
    return NegativeBinomial(mean, (overdispersion - 1) / mean)


def _when(spec: Specification, steps: Data) -> dict[str, Data]:
    year, season = np.divmod(steps, spec.n_seasons)
    return {"year": spec.years[0] + year, "season": season + 1}


class TagRecaptures(ObservationModel):
    """A row is a release. Arrays have it on their first axis, unless they are marked otherwise.

    `empty_periods` counts those after the last year, which expect only a `trace`.
    """

    simulates = "tag_recaptures"

    fleets: tuple[str, ...]
    trace: float
    mixes: bool  # whether fish move or change sex
    keeps_groups: bool  # whether only the groups that were tagged are returned
    released: Data
    groups: Data  # (release, group): those that were tagged
    areas: Data  # (release, area): those that the tags can reach, which is one without movement
    origin: Data  # (release, area): 1 where they were released
    step: Data  # (release, lapse)
    age: Data  # (release, lapse)
    duration: Data  # (release, lapse, 1, 1), or one number for all
    watched: Data  # (release, lapse)
    period: Data  # (lapse)
    counted: Data  # (release, period)
    empty_periods: Data
    observed: Data  # (release, period, fleet)
    by_release: Lookup  # (parameter, release)
    by_fleet: Lookup  # (parameter, fleet)

    @classmethod
    def plan(cls, given: TableInputs) -> Self:
        spec, table, fishing = given.spec, given.parameters, given.population.fishing
        tags, (first, last), start = spec.tags, spec.years, given.step[:, None]
        assert tags is not None
        lapses, mixing = np.arange(spec.n_steps - start.min()), tags.first_period(spec.n_seasons)
        period = lapses if tags.pooled_from is None else np.minimum(lapses, tags.pooled_from)
        end = last if tags.last_year is None else min(tags.last_year, last)
        watched = start + lapses < (end - first + 1) * spec.n_seasons
        counted = (watched & (lapses >= mixing))[:, : period[-1] + 1]
        periods = 0 if tags.pooled_from is None else tags.pooled_from - mixing + 1

        observed = np.zeros((*counted.shape, len(fishing.in_area)))
        numbers = {row.group: i for i, row in enumerate(given.rows)}
        for row in spec.data.tag_recaptures:
            if (i := numbers.get(row.group)) is not None and row.year <= end:
                cell = i, period[spec.step(row) - start[i, 0]], fishing.column(row.fleet)
                observed[cell] += row.recaptured

        def slots(roles: tuple[str, ...], owner: Data) -> list[int]:
            return [table.slot(tags.parameter(role, owner), _DEFAULTS[role]) for role in roles]

        by_fleet = np.full((len(BY_FLEET), len(fishing.in_area)), table.slot(None))
        for column, name in enumerate(fishing.fleets):
            by_fleet[:, column] = slots(BY_FLEET, spec.fleet(name).tags)
            if spec.fleet(name).kind not in RETURNS_TAGS:
                by_fleet[0, column] = table.slot(None, -np.inf)
        area, sex = given.column("area")[:, None] - 1, given.column("sex")[:, None]
        areas = np.tile(np.arange(spec.areas), (len(area), 1)) if spec.movement else area
        years, seasons = np.divmod(start % spec.n_seasons + lapses, spec.n_seasons)
        durations = spec.calendar.durations
        return cls(
            fleets=fishing.fleets,
            trace=_TRACE * len(spec.fleets),
            mixes=bool(spec.movement or spec.sex_change),
            keeps_groups=tags.lost_on_sex_change,
            released=given.column("released"),
            groups=floats(sex != [("male", "female")[group.sex] for group in spec.groups]),
            areas=areas,
            origin=floats(areas == area),
            step=np.minimum(start + lapses, spec.n_steps - 1),
            age=np.minimum(given.column("age")[:, None] + years, spec.max_age),
            duration=floats(durations)[seasons, None, None] if spec.n_seasons > 1 else durations[0],
            watched=watched,
            period=period,
            counted=counted,
            empty_periods=floats(np.maximum(periods - counted.sum(axis=1), 0)),
            observed=observed,
            by_release=table.lookup(integers([slots(BY_RELEASE, row) for row in given.rows]).T),
            by_fleet=table.lookup(by_fleet),
        )

    def predict(self, state: ModelState) -> TagFit:
        by_lapse = self._recaptures(state)
        pooling = self.period[:, None] == jnp.arange(self.counted.shape[1])
        expected = jnp.einsum("rsf,sp->rpf", by_lapse * self.watched[..., None], 1.0 * pooling)
        return TagFit(by_lapse, expected, self.by_release(state.values)[2])

    def _recaptures(self, state: ModelState) -> Array:
        """The tags that are caught, kept and reported. docs/model.md, Eq. 89.

        Tags at liberty have the axes (release, lapse, area, group).
        """
        stock, (initial_loss, chronic_loss, _) = state.population, self.by_release(state.values)
        when, area, age = self.step[..., None], self.areas[:, None], self.age[..., None]
        cohort = stock.numbers[when[:, :1], area, :, age[:, :1]] + 1e-100
        cohort *= self.origin[:, None, :, None] * self.groups[:, None, None]
        kept_on = self.released * jax.nn.sigmoid(-initial_loss) / cohort.sum(axis=(1, 2, 3))
        shedding = jax.nn.sigmoid(chronic_loss)[:, None, None, None]
        dying = baranov(stock.z[when, area, :, age], shedding, self.duration)
        exposure = dying.exposure
        if state.plan.fishing.pope:
            m = stock.biology.mortality[when, :, age] + shedding
            exposure = pope(m, 0.0, self.duration).exposure
        exposed = self._at_liberty(kept_on[:, None, None, None] * cohort, dying, stock) * exposure
        if self.keeps_groups:
            exposed *= self.groups[:, None, None]
        retained = stock.selectivity.of("retained")[self.step, :, :, self.age]
        in_area = stock.in_area.T[self.areas]
        kept = jnp.einsum("rlfg,rlag,raf->rlf", retained, exposed, in_area)
        logit, decay = self.by_fleet(state.values)
        reported = jax.nn.sigmoid(logit) * jnp.exp(decay * self.period[:, None])
        return stock.f[self.step] * kept * reported

    def _at_liberty(self, released: Array, dying: Mortality, stock: Population) -> Array:
        """At the start of each lapse. Tags take the population's step, with one age."""
        if not self.mixes:
            deaths = dying.z * self.duration
            return released * jnp.exp(deaths - jnp.cumsum(deaths, axis=1))

        def lapse(tags: Array, now: tuple) -> tuple[Array, Array]:
            mortality, moving, changing = now
            changing = None if changing is None else changing[:, None]  # in every area
            season = Season(None, movement=moving, sex_change=changing, ends_year=False)
            return step(tags, season, fish=lambda *_: Harvest(None, mortality))[0], tags

        shares = stock.biology.movement, stock.biology.sex_change
        own = (None if each is None else each[self.step, ..., self.age] for each in shares)
        by_lapse = jax.tree.map(lambda array: array.swapaxes(0, 1)[..., None], (dying, *own))
        return jax.lax.scan(lapse, released[:, 0, ..., None], by_lapse)[1][..., 0].swapaxes(0, 1)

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
        """Negative binomials of one overdispersion add up to one, so seasons are drawn alone."""
        recaptures = []
        for i, (release, start) in enumerate(zip(data.rows, data.step, strict=True)):
            expected = fit.by_lapse[i, : data.spec.n_steps - start]
            mean = expected.sum(axis=1) + 1e-100
            totals = _counts(mean, fit.overdispersion[i]).draw(rng)
            for lapse in np.flatnonzero(totals).tolist():
                counts = rng.multinomial(int(totals[lapse]), expected[lapse] / mean[lapse]).tolist()
                when = _when(data.spec, start + lapse) | {"group": release.group}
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
            month=np.nan,
            **_when(data.spec, data.step[release] + period),
            group=[data.rows[i].group for i in release],
            osa=_counts(mean, overdispersion).normalised(observed, rng),
        )
