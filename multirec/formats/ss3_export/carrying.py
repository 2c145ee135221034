"""Write into the control file what a region file or the tuning changed in a model."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby

from multirec.formats.ss3_export.document import EditableFile, row
from multirec.formats.ss3_export.par import ParFile
from multirec.spec import Specification
from multirec.spec.base import span
from multirec.spec.recruitment import DeviationPeriod

LOWER, UPPER, VALUE, PHASE = 0, 1, 2, 6
_OPTIONS = (
    "recdev_early_start",
    "recdev_early_phase",
    "forecast_recruitment phase (incl. late recr)",
    "lambda for Fcast_recr_like occurring before endyr+1",
    "last_yr_nobias_adj_in_MPD",
    "first_yr_fullbias_adj_in_MPD",
    "last_yr_fullbias_adj_in_MPD",
    "end_yr_for_ramp_in_MPD",
    "max_bias_adj_in_MPD",
    "period of cycles in recruitment",
    "min rec_dev",
    "max rec_dev",
    "read_recdevs",
)


def parameter_lines(trail: Sequence[str]) -> list[tuple[str, int]]:
    """Each parameter line's label, and the position of its first value."""
    runs = (next(run) for _, run in groupby(enumerate(trail), key=lambda pair: pair[1]))
    prefix = "the parameter "
    return [(what.removeprefix(prefix), at) for at, what in runs if what.startswith(prefix)]


class Carrier:
    """Edits `control` and the par files of the model `given`, to make it the model `fitted`."""

    def __init__(
        self,
        control: EditableFile,
        trail: Sequence[str],
        pars: Sequence[ParFile],
        given: Specification,
        fitted: Specification,
    ) -> None:
        self._control, self._trail, self._pars = control, trail, pars
        self._given, self._fitted = given, fitted
        # An index of depletion delays every phase by one
        self._delay = any(f.index and f.index.quantity == "depletion" for f in given.fleets)

    def free(self, lines: Mapping[int, int]) -> None:
        """Give the parameter line at each position its phase."""
        for at, phase in lines.items():
            self._control.set(at + PHASE, max(phase - self._delay, 1))

    def sigma_r(self) -> str:
        control, value = self._control, self._fitted.recruitment.sigma_r.value
        labels, starts = zip(*parameter_lines(self._trail), strict=True)
        at = starts[labels.index("sigma_r")]
        control.set(at + LOWER, min(control.number(at + LOWER), value))
        control.set(at + UPPER, max(control.number(at + UPPER), value))
        control.set(at + VALUE, value)
        control.set(at + PHASE, -abs(int(control.number(at + PHASE))) or -1)
        for par in self._pars:
            par.set_recruitment(labels.index("sigma_r") - labels.index("log_r0"), value)
        return f"sigma_r is fixed at {value:.4g}"

    def deviations(self, horizon: int) -> Iterator[str]:
        """`horizon` is the last forecast year."""
        control, at = self._control, self._trail.index("the recruitment deviation option")
        new, old = self._fitted.recruitment.deviations, self._given.recruitment.deviations
        if new is None:
            return
        main, method = new.main, 1 if new.sum_to_zero else 2
        moved = not old or _years(old.periods) != _years(new.periods)
        if restated := bool(old and old.from_unfished):
            yield "recruitment deviations are from the curve (option 2)"
        if restated and not moved:
            control.set(at, method)
        if moved:
            phase = max(main.phase - self._delay, 1) if main.phase else -1
            for i, value in enumerate((method, *main.years, phase)):
                control.set(at + i, value)
            (start, _), (_, end) = _years(new.periods)[0], _years(new.periods)[-1]
            yield f"recruitment deviations are estimated from {start} to {end}"

        first, last = self._given.years
        usual = [0, -4, 0, 1, first - 1000, first - self._given.max_age, control.number(at + 2)]
        options = [*usual, last + 1, 1, 0, -5, 5, 0]
        if advanced := control.number(at + 4):
            options = [control.number(at + 5 + i) for i in range(len(_OPTIONS))]
        if moved:
            options[0] *= bool(new.early)
        if moved or restated:
            options[10:12] = new.bounds
        if moved and not new.late and options[2] >= 0 and (not old or main.years[1] < last):
            options[2] = -1
            yield "late and forecast deviations are not estimated"
        if new.bias_ramp and (moved or not old or new.bias_ramp != old.bias_ramp):
            options[4:9] = *new.bias_ramp.years, new.bias_ramp.maximum
            if not old or new.bias_ramp != old.bias_ramp:
                yield f"the bias ramp is {', '.join(f'{n:.6g}' for n in options[4:9])}"
        if moved and not new.late:
            given_at = at + 18 + 14 * max(int(options[9]), 0)  # after the lines of a cycle
            options[12] = self._drop_given(given_at, int(options[12]), main.years)

        if advanced:
            for i, option in enumerate(options):
                control.set(at + 5 + i, option)
        else:
            control.set(at + 4, 1)
            control.add_after(
                at + 4, [row(v, note=n) for v, n in zip(options, _OPTIONS, strict=True)]
            )
        for par in self._pars if moved or restated else ():
            late = _values(new.late) + [0.0] * horizon
            par.set_deviations(
                {
                    "recdev_early": _values(new.early),
                    f"recdev{method}": _values(main),
                    "Fcast_recruitments": late[: horizon - main.years[1]],
                }
            )

    def _drop_given(self, start: int, count: int, years: tuple[int, int]) -> int:
        """Take out the deviations that are read for other years, and count those that are left."""
        rows = range(start, start + 2 * count, 2)
        outside = [at for at in rows if not years[0] <= self._control.number(at) <= years[1]]
        for at in outside:
            self._control.set(at, "")
            self._control.set(at + 1, "")
        return count - len(outside)


def _years(periods: Sequence[DeviationPeriod]) -> list[tuple[int, int]]:
    return [period.years for period in periods if period.phase]


def _values(period: DeviationPeriod | None) -> list[float]:
    return (period.values or [0.0] * len(span(period.years))) if period else []
