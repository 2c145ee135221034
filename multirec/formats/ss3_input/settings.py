"""starter.ss: the settings that bear on the fit and on reference points."""

from dataclasses import dataclass, field
from pathlib import Path

from multirec.errors import InputError
from multirec.formats.ss3_input.tokens import Content, Tokens, parse_number
from multirec.formats.ss3_input.versions import FROM_3_24
from multirec.formats.text import find_file, located

_F_UNITS = {
    0: "exploitation",
    1: "exploitation",
    2: "exploitation_numbers",
    3: "apical",
    4: "mean",
    5: "unweighted_mean",
}


@dataclass(frozen=True)
class Starter:
    """`retrospective` is 0 or less. `years_ahead` is a retrospective year that was above 0."""

    data: Path
    control: Path
    reads_par: bool
    priors_on_fixed: bool
    soft_bounds: bool
    last_phase: int
    retrospective: int
    summary_age: int
    f_units: str
    f_ages: tuple[int, int] | None
    rescales_curve: bool
    depletion_basis: int
    years_ahead: int
    file: Tokens = field(compare=False)
    lines: dict[str, int]

    def reporting(self, max_age: int) -> Content:
        ages = self.f_ages and [a if 0 <= a <= max_age - 2 else max_age - 2 for a in self.f_ages]
        if not 0 <= self.summary_age <= max_age:
            problem = f"the summary age is {self.summary_age}, but the last age is {max_age}."
            self.file.fail(f"{problem} Lower it.", self.lines["summary_age"])
        if ages and ages[0] > ages[1]:
            problem = f"the F reporting ages run from {ages[0]} down to {ages[1]}."
            self.file.fail(f"{problem} Give the younger first.", self.lines["f_ages"])
        return {"f": self.f_units, "f_ages": ages, "summary_age": self.summary_age}


def required_file(folder: Path, name: str, named_in: Tokens | None = None) -> Path:
    """Find a file in any letter case. Its name may have Windows separators."""
    *parents, last = name.replace("\\", "/").split("/")
    place = located(folder / "/".join(parents))
    path = find_file(place, last) if place.is_dir() or not parents else None
    if path is None and named_in:
        named_in.fail(f'there is no file "{name}" in {folder}. Correct the name, or add the file.')
    if path is None:
        raise InputError.at(folder, f"there is no {name}. Give a folder of Stock Synthesis inputs.")
    return path


def profile_value(file: Tokens, folder: Path, index: int, label: str) -> float:
    """The value in profilevalues.ss of the control file's parameter that is `index` among those
    with the phase -9999. Each run has its own values, and runnumber.ss counts the runs made."""
    if not (path := find_file(folder, "profilevalues.ss")):
        problem = f"the phase of {label} asks for a value from profilevalues.ss, which is not here."
        file.fail(f"{problem} Add that file, or put the value here with a phase of -1.")
    counter, values = find_file(folder, "runnumber.ss"), Tokens(path)
    runs = Tokens(counter).count("the number of runs made", 10**5) if counter else 0
    if index >= (count := values.count("the number of parameters", 10**4)):
        values.fail(f"it has values for {count} parameters, but the control file asks for more.")
    value = values.numbers(runs * count + index + 1, f"the values of run {runs + 1}")[-1]
    file.warn(f"{label} is {value:g}, from run {runs + 1} in profilevalues.ss.", about=label)
    return value


def read_starter(folder: Path) -> Starter:
    file = Tokens(required_file(folder, "starter.ss"))
    data = required_file(folder, file.word("the data file's name"), file)
    control = required_file(folder, file.word("the control file's name"), file)
    reads_par = file.integer("the switch for the par file", 0)
    file.number("the run display detail")
    if file.integer("the report detail") == 3:
        while file.integer("the list of reports") != -999:
            pass
    file.numbers(3, "the output switches")
    priors_on_fixed = file.integer("the switch for priors on fixed parameters")
    soft_bounds = file.integer("the switch for soft bounds")
    file.number("the number of data files to write")
    last_phase = file.integer("the last phase")
    if last_phase < 1:
        file.warn(f"the last phase is {last_phase}, so nothing is estimated. Raise it to fit.")
    file.numbers(5, "the MCMC, jitter and report years")
    file.numbers(file.count("the number of extra report years", 10_000), "the report years")
    file.number("the convergence criterion")
    retrospective = file.integer("the retrospective year", -1000)
    lines = {"retrospective": file.line}
    if retrospective > 0:
        file.warn(
            f"the retrospective year is {retrospective}, so no year is left out, as in Stock "
            f"Synthesis. To leave years out, write {-retrospective}."
        )
    summary_age = file.integer("the summary age", 0, 1000)
    lines["summary_age"] = file.line
    depletion_basis = int(file.numbers(3, "the depletion and SPR settings")[0]) % 10
    f_units = file.option(_F_UNITS, "F reporting unit")
    f_ages = None
    if f_units.endswith("mean"):
        f_ages = file.integer("the first F reporting age"), file.integer("the last F reporting age")
    lines["f_ages"] = file.line
    file.number("the F reporting basis")
    rest = [parse_number(word) for word in file.rest()]
    if 3.3 not in rest:
        feature = "starter files that do not end in 3.30, such as those of version 3.24"
        file.refuse(feature, cure=FROM_3_24)
    return Starter(
        data,
        control,
        reads_par=bool(reads_par),
        priors_on_fixed=priors_on_fixed > 0,
        soft_bounds=soft_bounds > 0,
        last_phase=last_phase,
        retrospective=min(retrospective, 0),
        summary_age=summary_age,
        f_units=f_units,
        f_ages=f_ages,
        rescales_curve=not any(rest[: rest.index(3.3)][3:4]),
        depletion_basis=depletion_basis,
        years_ahead=max(retrospective, 0),
        file=file,
        lines=lines,
    )
