"""What to tell the owner of files whose layout is older than today's Stock Synthesis reads."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from multirec.errors import InputError
from multirec.formats.text import read_text

_LINK = "Its output files, Report.sso and covar.sso, can be linked as they are, as ss3_output."
FROM_3_24 = (
    "To update a version 3.24 model, run Stock Synthesis's converter ss_trans, which was last "
    "released with version 3.30.17, in a copy of the folder (ss_trans -stopph -1). Then put the "
    f".ss_new files that it writes in the place of the inputs. {_LINK}"
)
# What each version of 3.30 began to require, from its change log
_ADDED = {
    3: "a column in the index units and the switch for 2D AR selectivity",
    4: "the settlement events as they are today",
    5: "the compositions' least sample size and the forecast's switch for selectivity",
    9: "the forecast's recruitment settings",
    10: "the settings of bycatch fleets",
    12: "the type of each mean body size",
}
_VERSION = re.compile(r"^#V(3\.[0-2]\d|3\.30(?:\.(\d+)|[a-z]))", re.M)
_OUT_OF_STEP = re.compile(r"missing or extra|Look for a missing|not have \d+ values|It supports")


@contextmanager
def explaining_layout(files: list[Path]) -> Iterator[None]:
    """Add to an error in one of these files that their version may be its cause."""
    try:
        yield
    except InputError as error:
        at_fault = [path for path in files if str(error).startswith(f"{path},")]
        if not at_fault or not (note := _note(at_fault + files, str(error))):
            raise
        raise InputError(f"{error} {note}") from None


def _note(files: list[Path], problem: str) -> str:
    """By the first of the files that says which version wrote it."""
    versions = ((path, _VERSION.search(read_text(path))) for path in files)
    path, version = next((pair for pair in versions if pair[1]), (files[0], None))
    if not version:
        return bool(_OUT_OF_STEP.search(problem)) * (
            f"If the files are in an early 3.30 layout, from before version 3.30.{max(_ADDED)}, "
            "today's Stock Synthesis cannot read them either."
        )
    if not version[1].startswith("3.30"):
        return f"{path.name} was written by version {version[1]}. {FROM_3_24}"
    added = [what for minor, what in _ADDED.items() if minor > int(version[2] or 0)]
    return bool(added) * (
        f"{path.name} was written by version {version[1]}. If it has kept that early 3.30 layout, "
        f"today's Stock Synthesis cannot read it either, as later versions need "
        f"{'; '.join(added)}. Update the model until that program reads it. {_LINK}"
    )
