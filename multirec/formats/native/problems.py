"""Gather the problems of a stock file and its tables, to report them together."""

from pathlib import Path

from multirec.errors import InputError

_MOST_LINES = 8
_MOST_PROBLEMS = 100


class Problems:
    """The same problem on several lines of a file is reported once."""

    def __init__(self) -> None:
        self._found: dict[tuple[Path | None, str | None, str], list[int | None]] = {}
        self.count = 0

    def add(
        self, path: Path | None, problem: str, line: int | None = None, place: str | None = None
    ) -> None:
        self._found.setdefault((path, place, problem), []).append(line)
        self.count += 1

    def cell(self, path: Path, line: int, column: str | None, problem: str) -> None:
        self.add(path, problem, line, f'column "{column}"' if column else None)

    def include(self, error: InputError) -> None:
        """Add an error that names its place already."""
        self.add(None, str(error))

    def report(self) -> None:
        """Raise one error that lists the problems, if there are any."""
        errors = []
        for (path, place, problem), lines in self._found.items():
            first, *others = dict.fromkeys(lines)
            if others:
                more = f" and {len(others) - _MOST_LINES} more" * (len(others) > _MOST_LINES)
                listed = ", ".join(map(str, others[:_MOST_LINES]))
                problem += f" (Also line{'s' * (len(others) > 1)} {listed}{more}.)"
            errors.append(
                InputError.at(path, problem, line=first, place=place)
                if path
                else InputError(problem)
            )
        if len(errors) > _MOST_PROBLEMS:
            errors[_MOST_PROBLEMS:] = [InputError(f"and {len(errors) - _MOST_PROBLEMS} more.")]
        if errors:
            raise InputError.joined(errors)
