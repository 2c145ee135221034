"""A user's model, and the files of its copy."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from multirec.errors import FitWarning, InputError
from multirec.formats.ss3_export import fleet
from multirec.formats.ss3_export.carrying import PHASE, UPPER, Carrier, parameter_lines
from multirec.formats.ss3_export.comparing import differences, named
from multirec.formats.ss3_export.document import EditableFile
from multirec.formats.ss3_export.fleet import FLEET, NewSurvey
from multirec.formats.ss3_export.par import ParFile
from multirec.formats.ss3_export.places import control_places, data_places
from multirec.formats.ss3_input import read_model
from multirec.formats.ss3_input.settings import read_starter, required_file
from multirec.formats.ss3_input.tokens import Tokens, recording
from multirec.formats.text import find_file, read_bytes
from multirec.spec import Specification, named_parameters

PAR_FILES = ("ss3.par", "ss.par")
_PROFILE_FILES = ("profilevalues.ss", "runnumber.ss")
_SEE_DEVIATIONS = ("recruitment_deviation", "spawning_output_times_deviation")
FROM_UNFISHED = "its deviations are from R0 (do_recdev 3 or 4), and the link's are from the curve."
FROM_CURVE = "Set that option to 1 or 2, and fit again."
_SIGMA_R, _DEVIATIONS = ("recruitment", "sigma_r"), ("recruitment", "deviations")


class Original:
    """A folder of Stock Synthesis inputs, which is only ever read.

    `par` gives its values, as in a region file. `spec` is None for a model that multirec cannot
    fit, and `refusal` then says why.
    """

    def __init__(self, folder: Path, par: Path | None = None) -> None:
        self.folder, self._par = folder, par
        self.spec: Specification | None = None
        self.refusal = ""
        with warnings.catch_warnings(action="ignore", category=FitWarning):
            self._starter = read_starter(folder)
            with recording() as self._trails:
                try:
                    self.spec = read_model(folder, par)
                except InputError as error:
                    self.refusal = str(error)
        self._data = data_places(Tokens(self._starter.data))
        self._control = control_places(Tokens(self._starter.control), self._data)
        if FLEET in self._data.names:
            problem = f"it has the survey {FLEET} already. Export from the model that lacks it."
            raise InputError.at(self._starter.data, problem)

    @property
    def years(self) -> tuple[int, int]:
        return self._data.years

    @property
    def months(self) -> float:
        """In each of its years."""
        return self._data.months

    @property
    def observed_years(self) -> tuple[int, int]:
        """The years in which a survey counts. A retrospective run leaves out the last ones."""
        return self.years[0], self.years[1] + self._starter.retrospective

    def mismatch(self, fitted: Specification) -> str:
        """What keeps this from being the model `fitted`, other than what a copy can carry."""
        if self.spec is None:
            return f"it cannot be read: {self.refusal.rstrip('.')}"
        paths = [
            path
            for path in differences(self.spec, fitted)
            if path[-1] != "phase" and path[:2] not in (_SIGMA_R, _DEVIATIONS)
        ]
        return f"it differs in {named(paths)}" if paths else ""

    def copy(
        self, survey: NewSurvey, fitted: Specification | None
    ) -> tuple[dict[str, bytes], list[str]]:
        """The files of the model `fitted` with the survey added, and what else has changed."""
        files, changes = self._documents(), list[str]()
        _, data, control, *_ = files.values()
        pars = [file for file in files.values() if isinstance(file, ParFile)]
        if fitted:
            fitted = self._from_curve(fitted)
            changes += self._carry(files, pars, fitted)
        if self._par:
            changes.append(f"values are read from {self._par.name}")
        fleet.add_to_data(data, self._data, survey)
        fleet.add_to_control(control, self._control, len(self._data.names) + 1, survey)
        if self._control.empirical:
            fleet.add_to_weights(files["wtatage.ss"], self._data)
        for par in pars:
            par.add_catchability(self._control.q_parameters, survey.parameters)
        contents = {name: file.content() for name, file in files.items()}
        if self._par or self._starter.reads_par:
            # Up to 3.30.22 only ss.par is read, and later versions look for ss3.par first
            start = next(contents[name] for name in PAR_FILES if name in contents)
            contents |= dict.fromkeys(PAR_FILES, start)
        if find_file(self.folder, "profilevalues.ss"):
            found = {name: find_file(self.folder, name) for name in _PROFILE_FILES}
            contents |= {name: read_bytes(path) for name, path in found.items() if path}
        if fitted:
            self._check(contents, fitted)
        return contents, changes

    def _from_curve(self, fitted: Specification) -> Specification:
        """A survey sees the deviations as they are given, so a copy's must be from the curve.

        The estimated ones of `fitted` are held so already. The rest must make no difference.
        """
        given, first = fitted.recruitment.deviations, fitted.years[0]
        if not (given and given.from_unfished):
            return fitted
        own = [period for period in (given.early, given.main) if period]
        indices = {fleet.index.quantity for fleet in fitted.fleets}
        obstacles = {
            "the penalty on their sum": given.sum_penalty,
            "fixed deviations": any(not p.phase and p.years[1] >= first for p in own),
            "a bias ramp that starts before the first year": any(
                any(given.bias_adjustment(p)[: max(first - p.years[0], 0)]) for p in own
            ),
            "an index of deviations": any(name.endswith(_SEE_DEVIATIONS) for name in indices),
            "autocorrelation": fitted.recruitment.autocorrelation,
            "the survival curve": fitted.recruitment.form == "survival",
        }
        if found := [name for name, stands in obstacles.items() if stands]:
            problem = f"{FROM_UNFISHED} A copy cannot restate them, given {' and '.join(found)}."
            raise InputError.at(self._starter.control, f"{problem} {FROM_CURVE}")
        deviations = given.model_copy(update={"from_unfished": False})
        recruitment = fitted.recruitment.model_copy(update={"deviations": deviations})
        return fitted.model_copy(update={"recruitment": recruitment})

    def _documents(self) -> dict[str, EditableFile]:
        """By their names in the copy, where all are in one folder. The first three are starter.ss,
        the data file and the control file."""
        starter = EditableFile(required_file(self.folder, "starter.ss"))
        files = {"starter.ss": starter}
        for i, path in enumerate((self._starter.data, self._starter.control)):
            name = starter.words[i][0].replace("\\", "/").rpartition("/")[2].removesuffix(".gz")
            taken = (*files, "forecast.ss", "wtatage.ss", *PAR_FILES)
            name = f"{i + 1}_{name}" if name.lower() in map(str.lower, taken) else name
            starter.set(i, name)
            files[name] = EditableFile(path)
        for name in ["forecast.ss"] + ["wtatage.ss"] * self._control.empirical:
            files[name] = EditableFile(required_file(self.folder, name))
        if self._par:
            starter.set(2, 1)
            return files | {PAR_FILES[0]: ParFile(self._par)}
        found = {name: par for name in PAR_FILES if (par := find_file(self.folder, name))}
        if self._starter.reads_par and not found:
            problem = "starter.ss asks for ss3.par, which is not here. Add it, or switch that off."
            raise InputError.at(self.folder, problem)
        for i, (name, path) in enumerate(found.items()):
            if (self._starter.reads_par and not i) or self._belongs(path):
                files[name] = ParFile(path)
        return files

    def _belongs(self, par: Path) -> bool:
        """Whether a par file that the model does not read could be from a fit of it."""
        with suppress(InputError), warnings.catch_warnings(action="ignore", category=FitWarning):
            ParFile(par).add_catchability(self._control.q_parameters, [])
            return not self.spec or bool(read_model(self.folder, par))
        return False

    def _carry(
        self, files: Mapping[str, EditableFile], pars: list[ParFile], fitted: Specification
    ) -> Iterator[str]:
        assert self.spec
        control, trail = list(files.values())[2], self._trails[self._starter.control]
        carrier = Carrier(control, trail, pars, self.spec, fitted)
        fixed = {name for name, scalar in named_parameters(self.spec) if not scalar.phase}
        freed = {n: s.phase for n, s in named_parameters(fitted) if s.phase and n in fixed}
        if freed:
            lines = self._fixed_lines(files, trail)
            carrier.free({lines[name]: phase for name, phase in freed.items() if name in lines})
            yield f"{', '.join(freed)} {'is' if len(freed) == 1 else 'are'} estimated"
        changed = {path[:2] for path in differences(self.spec, fitted)}
        if _SIGMA_R in changed and not fitted.recruitment.sigma_r.phase:
            yield carrier.sigma_r()
        if _DEVIATIONS in changed:
            yield from carrier.deviations(
                self.years[1] + self._forecast_years(files["forecast.ss"])
            )

    def _fixed_lines(self, files: Mapping[str, EditableFile], trail: list[str]) -> dict[str, int]:
        """The position of each fixed parameter's line, by the name that `estimate` knows.

        The reader alone knows which line becomes which parameter. So each line is marked with an
        upper bound of its own, and the model is read again.
        """
        name, control = list(files)[2], EditableFile(self._starter.control)
        marks = {}
        for _, at in parameter_lines(trail):
            lower, upper, phase = (control.number(at + i) for i in (0, UPPER, PHASE))
            if lower < upper and not 0 <= phase < self._starter.last_phase:
                mark = upper + 1e-12 * at * max(abs(upper), 1)
                control.set(at + UPPER, repr(mark))
                marks[mark] = at
        contents = {n: file.content() for n, file in files.items()} | {name: control.content()}
        scalars = reversed(list(named_parameters(self._read_back(contents))))
        lines = {marks[s.upper]: n for n, s in scalars if s.upper is not None and s.upper in marks}
        return {name: at for at, name in lines.items()}

    def _forecast_years(self, file: EditableFile) -> int:
        at = self._trails[file.path].index("the forecast option")
        return int(file.number(at + 1) if file.number(at) > 0 else file.number(at) == 0)

    def _read_back(self, contents: Mapping[str, bytes]) -> Specification:
        quiet = warnings.catch_warnings(action="ignore", category=FitWarning)
        with TemporaryDirectory() as scratch, quiet:
            for name, content in contents.items():
                (Path(scratch) / name).write_bytes(content)
            try:
                return read_model(scratch)
            except InputError as error:
                problem = str(error).removeprefix(scratch).lstrip("/\\:, ")
                raise InputError.at(
                    self.folder, f"its copy would not be valid. {problem}"
                ) from None

    def _check(self, contents: Mapping[str, bytes], fitted: Specification) -> None:
        """Read the copy, which must be the model that was fitted and the survey, and no more."""
        copy = self._read_back(contents)
        *fleets, added = copy.fleets
        if added.weights.indices != 1 or added.adjustments.index_sd:
            problem = (
                f"a lambda for fleet {len(copy.fleets)} would weigh the new survey. Remove it."
            )
            raise InputError.at(self._starter.control, problem)
        tables = {
            table: [row for row in getattr(copy.data, table) if row.fleet != FLEET]
            for table in ("indices", "at_age")
        }
        rest = copy.model_copy(
            update={"fleets": fleets, "data": copy.data.model_copy(update=tables)}
        )
        if paths := differences(rest, fitted):
            raise InputError.at(
                self.folder,
                f"the run fitted this model with another {named(paths)}, which the copy cannot "
                "carry. Make that change in the model's own files, and fit the region again.",
            )
