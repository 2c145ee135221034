"""Parameter lines of the control file, and the lines that make them vary in time."""

import math
from collections import Counter
from dataclasses import dataclass, field

from multirec.formats.ss3_input.frame import Frame
from multirec.formats.ss3_input.par import Par
from multirec.formats.ss3_input.settings import Starter, profile_value
from multirec.formats.ss3_input.tokens import Content, Tokens
from multirec.spec import Parameter

_PRIORS = {
    0: None,
    1: "symmetric_beta",
    2: "beta",
    3: "lognormal",
    4: "lognormal_mean",
    5: "gamma",
    6: "normal",
}
_BLOCKS = {0: "multiply", 1: "add", 2: "replace", 3: "cumulative"}
_TRENDS = {-1: "logistic", -2: "direct", -3: "fraction"}
_LINKS = {1: "multiply", 2: "add", 3: "bounded", 4: "logistic"}
_DEVIATIONS = {
    1: "multiply",
    2: "add",
    3: "random_walk",
    4: "mean_reverting",
    5: "bounded",
    6: "mean_reverting",
}
_AUTOGENERATION_SWITCH = {"MGparm": 0, "SRparm": 1, "Q_parm": 2, "selparm": 4}
_GENERATE_THIS_LINE = -12345
_FROM_PROFILE = -9999
_CODES = (
    "prior type",
    "phase",
    "environmental link",
    "deviation link",
    "first year of deviations",
    "last year of deviations",
    "phase of deviations",
    "block design",
    "block function",
)


@dataclass
class Line:
    """One parameter. `numbers` are the control file's; `content` becomes the specification's."""

    label: str
    group: str
    line: int
    numbers: list[float]
    content: Content
    children: list["Line"] = field(default_factory=list)
    used: bool = False

    @property
    def value(self) -> float:
        return self.content["value"]

    @property
    def given(self) -> float:
        """The control file's value, whatever a par file says."""
        return self.numbers[2]

    @property
    def varies(self) -> bool:
        return any(self.numbers[i] for i in (7, 8, 12) if i < len(self.numbers))

    @property
    def estimated(self) -> bool:
        return self.numbers[6] >= 0

    def use(self) -> Content:
        self.used = True
        return self.content


class Book:
    """Reads parameter lines and keeps them, so that none is lost and phases can be settled last."""

    def __init__(
        self, file: Tokens, frame: Frame, starter: Starter, horizon: int, par: Par | None
    ) -> None:
        self.file, self.frame, self.starter, self.par = file, frame, starter, par
        self.horizon, self.profiled = horizon, 0
        self.designs: list[list[tuple[int, int]]] = []
        self.generation = [1] * 5
        self.sizes: Counter[str] = Counter()
        self.lines: list[Line] = []
        self.phased: list[Content] = []
        self.covariates: set[int] = set()

    def read_designs(self) -> None:
        file, first = self.file, self.frame.years[0]
        count = file.count("the number of block designs", 10_000)
        for size in [file.integer("the blocks in a design", 0, 10_000) for _ in range(count)]:
            design = []
            for _ in range(size):
                start, end = file.integer("a block's first year"), file.integer("its last year")
                end = min({-1: self.frame.years[1], -2: self.horizon}.get(end, end), self.horizon)
                start = first if start < first - 1 else start
                if end < start:
                    file.fail(f"the block from {start} to {end} has no years in the model.")
                design.append((start, end))
            self.designs.append(design)
        file.integer("the bound check for time-varying parameters", 1, 3)
        self.generation = [file.integer("an autogeneration switch") for _ in range(5)]

    def read(self, group: str, label: str, width: int = 14) -> Line:
        return self.add(group, label, self.file.numbers(width, f"the parameter {label}"))

    def add(self, group: str, label: str, numbers: list[float]) -> Line:
        line = self._line(group, label, numbers)
        self.lines.append(line)
        if len(line.numbers) > 7:
            self._drop_idle_links(line)
        return line

    def _drop_idle_links(self, line: Line) -> None:
        """Stock Synthesis reads no short line for a link code that it does not know."""
        link, deviations = line.numbers[7:9]
        if link and abs(link) // 100 not in _LINKS:
            self.file.warn(
                f"the environmental link of {line.label} has no effect, as in Stock Synthesis. "
                "Write 100 times the link type (1 to 4), plus the variable's number.",
                about=line.label,
            )
            line.numbers[7] = 0
        if deviations < 0:
            problem = f"the deviation link of {line.label} is negative."
            self.file.warn(f"{problem} As in Stock Synthesis, it has none.", about=line.label)
            line.numbers[8] = 0

    def constant(self, line: Line) -> Line:
        if line.varies:
            self.file.refuse(f"variation in time of {line.label}", line.line)
        return line

    def ignore_variation(self, line: Line) -> Line:
        """For a parameter whose settings Stock Synthesis passes over, reading no short lines."""
        if line.varies:
            problem = f"{line.label} does not vary in time, as in Stock Synthesis."
            self.file.warn(problem, line.line, line.label)
            line.numbers[7:] = [0] * 7
        return line

    def detach_variation(self, line: Line) -> Line:
        """For a parameter whose short lines Stock Synthesis reads, but uses only in priors."""
        if line.varies:
            held = {key: line.content[key] for key in ("value", "lower", "upper")} | {"phase": None}
            label = f"{line.label} variation"
            self.lines.append(Line(label, line.group, line.line, list(line.numbers), held))
        return self.ignore_variation(line)

    def values(self, group: str, default: list[float]) -> list[float]:
        self.sizes[group] += len(default)
        return self.par.take(group, len(default)) if self.par else default

    def set_phase(self, content: Content, phase: float) -> Content:
        content["phase"] = max(int(phase), 1) if int(phase) >= 0 else None
        self.phased.append(content)
        return content

    def _codes(self, given: list[float]) -> list[int]:
        """A line's whole numbers. A fraction in a column that is not in use is no slip."""
        idle = set[int]()
        if len(given) > 2:
            idle |= set() if given[3] >= 1 else {4, 5, 6}
            idle |= set() if given[7] >= 1 else {8}
        return [
            int(code) if i in idle else self.file.whole(code, f"the {_CODES[i]}")
            for i, code in enumerate(given)
        ]

    def _line(self, group: str, label: str, numbers: list[float]) -> Line:
        file = self.file
        numbers = numbers[:5] + self._codes(numbers[5:])
        lower, upper, value, mean, sd, prior, phase = numbers[:7]
        if phase == _FROM_PROFILE:
            if not self.par:
                value = profile_value(file, self.starter.file.path.parent, self.profiled, label)
            self.profiled += 1
        content: Content = {"value": self.values(group, [value])[0], "lower": lower, "upper": upper}
        form = file.choose(max(prior, 0), _PRIORS, "prior type")
        counts = phase >= 0 or self.starter.priors_on_fixed
        unbounded = (form in ("lognormal", "lognormal_mean") and lower <= 0) or (
            form == "gamma" and lower < 0
        )
        if unbounded and counts:
            problem = f"{label} has no prior, as in Stock Synthesis: its lower bound is too low."
            file.warn(problem, about=label)
        usable = sd > 0 and (lower < upper or not (form or "").endswith("beta"))
        if form and not unbounded and (usable or (counts and value > -900)):
            content["prior"] = {"form": form, "mean": mean, "sd": sd}
        if group == "selparm" and self.starter.soft_bounds and phase > 0 and lower < upper:
            content["soft_bounds"] = True
        return Line(label, group, file.line, numbers, self.set_phase(content, phase))

    def read_variation(self, lines: list[Line]) -> None:
        """Read the short lines that follow a section's parameters."""
        for line in lines:
            link, deviations, *_, design, _ = line.numbers[7:]
            if design > 0:
                line.content["blocks"] = self._blocks(line)
            elif design < 0:
                line.content["trend"] = self._trend(line)
            if link > 0:
                line.content["covariate"] = self._covariate(line)
            elif link:
                self._idle_link(line)
            if deviations > 0:
                line.content["deviations"] = self._deviations(line)

    def _child(self, parent: Line, suffix: str, default: list[float] | None) -> Content:
        label = f"{parent.label} {suffix}"
        switch = self.generation[_AUTOGENERATION_SWITCH[parent.group]]
        numbers = self.file.numbers(7, f"the parameter {label}") if switch > 0 else None
        if numbers is None or (switch == 2 and numbers[0] == _GENERATE_THIS_LINE):
            if default is None:
                self.file.fail(f"{label} cannot be generated from these bounds.", parent.line)
            numbers = default
        parent.children.append(self._line(parent.group, label, numbers))
        return parent.children[-1].content

    def _blocks(self, line: Line) -> Content:
        self.file.line = line.line
        number = self.file.whole(line.numbers[12], "the block design", 1, len(self.designs))
        form = self.file.choose(line.numbers[13], _BLOCKS, "block function")
        lower, upper, value = line.numbers[:3]
        default: list[float] | None = line.numbers[:7]
        if form == "multiply" and min(lower, upper, value) <= 0:
            default = None
        elif form != "replace":
            scale = math.log if form == "multiply" else float
            low, high = scale(lower) - scale(value), scale(upper) - scale(value)
            default = [low, high, 0, 0, (high - low) / 4, 6, 4]
        periods = []
        for years in self.designs[number - 1]:
            periods.append(self._child(line, f"block {years[0]}", default))
            periods[-1]["years"] = years
        return {"form": form, "periods": periods}

    def _trend(self, line: Line) -> Content:
        self.file.line = line.line
        scale = self.file.choose(line.numbers[12], _TRENDS, "trend or cycle code")
        (lower, upper, value), (first, last) = line.numbers[:3], self.frame.years
        share, middle = (value - lower) / ((upper - lower) or 1), (first + last) / 2
        final, midpoint = {
            "logistic": ([-4, 4, 0, 0, 0.5, 6, 4], [-4, 4, 0, 0, 0.5, 6, 4]),
            "direct": (line.numbers[:7], [first, last, middle, middle, 0.5, 6, 4]),
            "fraction": ([1e-4, 0.999, share, share, 0.5, 6, 4], [1e-4, 0.999, *[0.5] * 3, 6, 4]),
        }[scale]
        return {
            "scale": scale,
            "final": self._child(line, "trend final", final),
            "midpoint": self._child(line, "trend midpoint", midpoint),
            "width": self._child(line, "trend width", [1, 20, 3, 3, 3, 6, 4]),
        }

    def _covariate(self, line: Line) -> Content:
        self.file.line = line.line
        link, variable = divmod(int(line.numbers[7]), 100)
        if not any(row[1] == variable for row in self.frame.covariates):
            self.file.fail(f"the data file has no environmental variable {variable}.")
        self.covariates.add(variable)
        return {"covariate": f"environment_{variable}"} | self._link(line, _LINKS[link])

    def _idle_link(self, line: Line) -> None:
        """Stock Synthesis reads the short lines of density dependence, but never applies it."""
        self.file.line, count = line.line, len(line.children)
        if line.numbers[8] > 0:
            cure = "Stock Synthesis would take the link's parameter for their sd. Remove the link."
            self.file.refuse(f"density dependence of {line.label} with deviations", cure=cure)
        self.file.warn(
            f"the density dependence of {line.label} has no effect, as in Stock Synthesis 3.30.25, "
            "which never applies a negative environmental link.",
            about=line.label,
        )
        self._link(line, _LINKS[int(-line.numbers[7]) // 100])
        self.lines += line.children[count:]
        del line.children[count:]

    def _link(self, line: Line, form: str) -> Content:
        effect: Content = {"form": form}
        limit = {"bounded": 1.8, "logistic": 0.9}.get(form, 10.0)
        start = float(form != "logistic")
        for name in ("midpoint", "slope") if form == "logistic" else ("slope",):
            effect[name] = self._child(line, name, [-limit, limit, start, start, 0.5, 6, 4])
        if form == "logistic" and line.children[-2].numbers != line.children[-1].numbers:
            midpoint, slope = line.children[-2:]
            self.file.warn(
                f"Stock Synthesis reads this line for both the offset and the slope of the link of "
                f"{line.label}, and so does multirec.",
                about=line.label,
            )
            value = midpoint.value if self.par else slope.value
            midpoint.content.clear()
            midpoint.content |= slope.content | {"value": value}
        return effect

    def _deviations(self, line: Line) -> Content:
        self.file.line = line.line
        code, start, end, phase = (int(number) for number in line.numbers[8:12])
        persist = code > 20
        code -= 20 * persist
        penalty = "log_sd" if code > 10 else "normal"
        code -= 10 * (code > 10)
        form = self.file.choose(code, _DEVIATIONS, "deviation link")
        years = max(start, self.frame.years[0]), min(end, self.horizon)
        if years[0] > years[1]:
            self.file.fail(f"the deviations of {line.label} have no years in the model.")
        content = {
            "form": form,
            "years": years,
            "persist": persist,
            "penalty": "unit_variance" if code == 6 else penalty,
            "sd": self._child(line, "deviation sd", [1e-4, 2, 0.5, 0.5, 0.5, 6, -5]),
            "autocorrelation": self._child(
                line, "autocorrelation", [-0.99, 0.99, 0, 0, 0.5, 6, -6]
            ),
        }
        values = self.values("parm_dev", [0.0] * (years[1] - years[0] + 1))
        return self.set_phase(content | {"values": values if any(values) else None}, phase)

    def settle(self, delay: int) -> int:
        """Delay all phases, fix what comes after the last phase, and return the last in use."""
        for content in self.phased:
            if content["phase"] is not None:
                phase = content["phase"] + delay
                content["phase"] = phase if phase <= self.starter.last_phase else None
        return max((content["phase"] or 1 for content in self.phased), default=1)

    def close(self) -> dict[str, Content]:
        """Check every line, and return those that only have a prior or penalty."""
        others = {}
        for line in self.lines:
            family = [line, *line.children]
            if not line.used and any(self._is_penalised(member) for member in family):
                others[line.label.replace(" ", "_")] = line.use()
            if line.used:
                for member in family:
                    self._start_inside_bounds(member)
                self.file.valid(Parameter, line.content, line.label, line.line)
        return others

    def _is_penalised(self, line: Line) -> bool:
        content = line.content
        has_prior = "prior" in content and (content["phase"] or self.starter.priors_on_fixed)
        return bool(has_prior or "soft_bounds" in content or "deviations" in content)

    def _start_inside_bounds(self, line: Line) -> None:
        lower, upper = line.content["lower"], line.content["upper"]
        if line.content["phase"] and lower == upper == line.value:
            line.content["phase"] = None
        if line.content["phase"] and lower < upper and not lower <= line.value <= upper:
            inside = min(max(line.value, lower), upper)
            problem = f"{line.label} starts at {line.value:g}, outside its bounds."
            if not math.isclose(inside, line.value, rel_tol=1e-9):
                self.file.warn(f"{problem} It starts at {inside:g} instead.", line.line, line.label)
            line.content["value"] = inside
