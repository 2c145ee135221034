"""Find which file holds each quantity: by SAM's names, an index file, or the classic names."""

import os
import re
import warnings
from collections.abc import Container, Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from multirec.errors import FitWarning, InputError
from multirec.formats.lowestoft.lines import Lines, leading_numbers, warn
from multirec.formats.lowestoft.surveys import SurveySeries, read_surveys
from multirec.formats.text import find_file


class Kind(NamedTuple):
    """A kind of file: its name in SAM, its classic names, and the code on its second line."""

    sam: str | None
    names: tuple[str, ...]
    code: int | None


KINDS = {
    "catch_numbers": Kind("cn", ("canum",), 25),
    "catch_weights": Kind("cw", ("weca",), 26),
    "catch_total": Kind(None, ("caton",), 24),
    "stock_weights": Kind("sw", ("west",), 4),
    "natural_mortality": Kind("nm", ("natmor",), 5),
    "maturity": Kind("mo", ("matprop",), 6),
    "f_before_spawning": Kind("pf", ("fprop",), 7),
    "m_before_spawning": Kind("pm", ("mprop",), 8),
    "landed_share": Kind("lf", (), None),
    "landed_numbers": Kind(None, ("lanum",), 2),
    "landed_weights": Kind("lw", ("weland", "wela"), 3),
    "landed_total": Kind(None, ("laton",), 1),
    "discard_numbers": Kind(None, ("disnum", "dinum"), 22),
    "discard_weights": Kind("dw", ("wedis", "wedi"), 23),
    "surveys": Kind("survey", ("fleet", "fleets", "tun", "tuning", "surveys"), None),
    "biomass_indices": Kind(None, ("ssb",), None),
}
# A VPA's starting values and results, and the total of the discards
_UNUSED_CODES = (9, 10, 11, 12, 13, 21, 27, 28)
_NOT_TEXT = {
    ".csv",
    ".toml",
    ".r",
    ".rdata",
    ".rds",
    ".xlsx",
    ".xls",
    ".pdf",
    ".png",
    ".zip",
    ".h5",
}
_LARGEST, _MOST_NAMED = 2**22, 12
_SEVERAL_FLEETS = re.compile(r"cn_(sum_?)?\d*\.dat", re.IGNORECASE)

Files = list[tuple[str, Path]]  # each with its kind
Candidates = list[tuple[str | None, Path]]


def is_lowestoft(path: Path) -> bool:
    """Whether this is an index file, or a folder with one or with a file of catch numbers."""
    if not path.is_dir():
        return _is_index(path)
    files = _text_files(path)
    named = {kind for file in files for kind in (_by_sam_name(file), _by_classic_name(file))}
    if named & {"catch_numbers", "landed_numbers"}:
        return True
    return any(_SEVERAL_FLEETS.fullmatch(file.name) or _is_index(file) for file in files)


def find_files(path: Path, given: Mapping[str, str | list[str]]) -> Files:
    """`path` is a folder or an index file. `given` names files outright, by kind.

    Only surveys can have several files. A warning names the data files that are not read.
    """
    if not path.exists():
        raise InputError.at(path, "there is no such folder or index file. Check the path.")
    folder = path if path.is_dir() else path.parent
    files, listed = _text_files(folder), list[Path]()
    chosen = [
        (kind, _located(folder, name) or folder / name)
        for kind, names in given.items()
        for name in ([names] if isinstance(names, str) else names)
    ]
    candidates: Candidates
    if path.is_dir() and any(_by_sam_name(file) == "catch_numbers" for file in files):
        plain = {_by_sam_name(file) for file in files if file.name.split(".")[0].isalpha()}
        candidates = [
            (kind, file)
            for file in files
            if (kind := _by_sam_name(file)) not in plain or file.name.split(".")[0].isalpha()
        ]
    elif indexes := [file for file in files if _is_index(file)] if path.is_dir() else [path]:
        listed = _other_than(_listed(_only(indexes), given), chosen)
        candidates = [(_in_index(file, listed), file) for file in listed]
    else:
        candidates = [(_by_sam_name(file) or _by_classic_name(file), file) for file in files]
    free = _other_than(files, chosen)
    candidates = [(kind, file) for kind, file in candidates if file in free or file in listed]
    if not any(kind == "biomass_indices" for kind, _ in candidates):
        candidates += [(k, f) for f in free if (k := _by_classic_name(f)) == "biomass_indices"]
    named = [file for kind, file in candidates if kind == "surveys"]
    candidates = _not_replaced([c for c in candidates if c[0] != "surveys"], chosen)
    single: dict[str, Path] = {}
    for kind, file in _with_whole_catch(candidates):
        if kind and kind not in given and single.setdefault(kind, file) != file:
            raise _rivals(kind, single[kind], file)
    if "catch_numbers" not in given and any(_SEVERAL_FLEETS.fullmatch(f.name) for f in files):
        raise InputError.at(
            folder, "multirec reads one fishery from SAM's files. Add the fleets up in cn.dat."
        )
    found = [*chosen, *single.items()]
    if "surveys" not in given:
        tuning = named if listed and named else _tuning_files(named, free)
        found += [("surveys", file) for file in tuning]
    _name_unread(folder, listed, found)
    return sorted(dict.fromkeys(found), key=lambda pair: pair[0] == "biomass_indices")


def _other_than(files: Iterable[Path], taken: Files) -> list[Path]:
    """Each file once, however its path is written."""
    places = {file.resolve(): file for file in files}
    used = {os.path.realpath(file) for _, file in taken if "\0" not in str(file)}
    return [file for place, file in places.items() if str(place) not in used]


def _not_replaced(candidates: Candidates, chosen: Files) -> Candidates:
    """Leave out the files that would outrank a chosen one, or that are another version of it."""
    given, replaced = dict(chosen), set[str]()
    if given.keys() & {"landed_numbers", "discard_numbers"}:
        replaced.add("landed_share")
    if "discard_numbers" in given and "catch_numbers" in {*given, *dict(candidates)}:
        replaced.add("landed_numbers")

    def is_version(file: Path) -> bool:
        other = given.get(_kind_named(file.name) or "")
        return other is not None and _peek(other)[0] == _peek(file)[0]

    return [(k, file) for k, file in candidates if k not in replaced and not is_version(file)]


def _rivals(kind: str, one: Path, other: Path) -> InputError:
    return InputError.at(
        one.parent,
        f"{one.name} and {other.name} could each be the file of {kind}. Keep one, "
        f'or choose with settings = {{ files = {{ {kind} = "{other.name}" }} }}.',
    )


def _tuning_files(named: list[Path], files: list[Path]) -> list[Path]:
    """Those with a tuning file's name, then the others, unless they repeat a survey."""
    further = [file for file in files if file not in named and _is_tuning(file)]
    read: dict[Path, list[SurveySeries]] = {}
    for file in (*named, *further):
        usual = file in named or not named
        try:
            with warnings.catch_warnings(action="ignore", category=FitWarning):
                surveys = read_surveys(file)
        except InputError:
            if usual:
                read[file] = []  # its error is given with those of the other files
            continue
        twins = (f for f in read if any(a.repeats(b) for a in read[f] for b in surveys))
        if twin := next(twins, None):
            if usual:
                raise _rivals("surveys", twin, file)
            continue
        read[file] = surveys
    if len(read) > 1:
        names = " and ".join(file.name for file in read)
        warn(
            next(iter(read)).parent,
            f"the surveys of {names} are all fitted. To choose, set files.surveys.",
        )
    return list(read)


def _name_unread(folder: Path, listed: list[Path], found: Files) -> None:
    tables = (file for file in _text_files(folder, _NOT_TEXT - {".csv"}) if _holds_data(file))
    if names := [file.name for file in _other_than([*listed, *tables], found)]:
        more = f" and {len(names) - _MOST_NAMED} more" * (len(names) > _MOST_NAMED)
        warn(
            folder,
            f"these data files are not read: {', '.join(names[:_MOST_NAMED])}{more}. "
            "To use one, give it with its kind in settings.files.",
        )


def _holds_data(file: Path) -> bool:
    """By its suffix or its lines of numbers. A CSV file must have a Lowestoft file's header."""
    codes, rest = _peek(file)
    counts = [len(leading_numbers(text)) for text in rest]
    if file.suffix.lower() == ".csv":
        return _is_tuning(file) or (len(codes) == 2 and counts[:3] == [2, 2, 1])
    return ".dat" in file.name.lower() or sum(map(bool, counts)) >= max(3, len(counts) / 2)


def _with_whole_catch(candidates: Candidates) -> Candidates:
    """CANUM with the landings' code is the whole catch if there is a LANUM too, and so on."""
    named = {_kind_named(file.name) for _, file in candidates}
    result: Candidates = []
    for kind, file in candidates:
        by_name = _kind_named(file.name)
        doubtful = kind and by_name == kind.replace("landed", "catch") != kind
        result.append((by_name if doubtful and kind in named else kind, file))
        if doubtful and result[-1][0] == "landed_numbers" and "discard_numbers" in named:
            problem = "its code 2 marks landings, so the discards are added to it."
            warn(file, f"{problem} If it includes them, make the code 25.")
    return result


def _text_files(folder: Path, other_suffixes: Container[str] = _NOT_TEXT) -> list[Path]:
    try:
        files = sorted(path for path in folder.iterdir() if path.is_file())
        return [
            file
            for file in files
            if file.suffix.lower() not in other_suffixes
            and not file.name.startswith(".")
            and not file.name.lower().endswith(("~", ".bak"))
            and file.stat().st_size < _LARGEST
        ]
    except OSError as error:
        raise InputError.at(folder, f"{error.strerror}. Check the folder's path.") from None


def _peek(file: Path) -> tuple[list[float], list[str]]:
    """A file's codes and further lines. It has none if it cannot be read."""
    with suppress(InputError):
        lines = Lines(file)
        return lines.codes, lines.ahead()
    return [], []


def _is_index(file: Path) -> bool:
    codes, rest = _peek(file)
    return len(codes) == 1 and len(rest) >= 5 and not any(map(leading_numbers, rest[:5]))


def _is_tuning(file: Path) -> bool:
    codes, rest = _peek(file)
    counts = [len(leading_numbers(text)) for text in rest[1:4]]
    return len(codes) == 1 and codes[0] > 100 and counts == [2, 4, 2]


def _only(indexes: list[Path]) -> Path:
    if len(indexes) > 1:
        names = " and ".join(file.name for file in indexes)
        raise InputError.at(indexes[0].parent, f"{names} are index files. Give the path of one.")
    if not _is_index(indexes[0]):
        raise InputError.at(
            indexes[0],
            "this is no index file, which has a title, a 1, and the name of a file on each "
            "further line. Give that file, or the stock's folder.",
        )
    return indexes[0]


def _listed(index: Path, given: Container[str]) -> Iterable[Path]:
    lines = Lines(index)
    if lines.codes != [1]:
        lines.fail("multirec reads files for both sexes together, whose code here is 1.", 2)
    while any(not text.lstrip().startswith("#") for text in lines.ahead()):
        name = lines.text("a file's name").partition("#")[0].strip(" \t,;\"'")
        if file := _located(index.parent, name) or _located(index.parent, name.split(" ")[0]):
            yield file
        elif name.strip("*-"):  # stars stand for a file that is left out
            kind = _kind_named(name) or _by_sam_name(Path(name.replace("\\", "/"))) or ""
            if kind in given or kind.replace("catch", "landed") in given:
                continue
            if _kind_named(name) not in (None, "catch_total", "landed_total"):
                lines.fail(
                    f'there is no file "{name}". Put it beside the index file, or name another '
                    f"with settings.files.{kind}."
                )
            warn(index, f'there is no file "{name}" beside it, so that is not read.')


def _located(folder: Path, name: str) -> Path | None:
    """An index often keeps the paths of the machine that wrote it, so its own folder goes first."""
    written = Path(name.replace("\\", "/"))
    for place in dict.fromkeys([folder / written.parent, folder][:: -1 if written.root else 1]):
        with suppress(InputError, OSError, ValueError):
            if found := find_file(place, written.name):
                return found
    return None


def _by_sam_name(file: Path) -> str | None:
    """As in cn.dat, or cod_cn.dat."""
    match = re.fullmatch(r"(?:.*[-_ ])?([a-z]+)\.dat(?:\.gz)?", file.name.lower())
    return next((name for name, kind in KINDS.items() if match and kind.sam == match[1]), None)


def _kind_named(name: str) -> str | None:
    parts = re.findall("[a-z]+", re.split(r"[/\\]", name)[-1].lower())
    named = (kind for part in parts[::-1] for kind in KINDS if part in KINDS[kind].names)
    return min(named, key=lambda kind: kind == "stock_weights", default=None)  # as in canum_west


def _by_classic_name(file: Path) -> str | None:
    """As in CANUM.txt, or her-canum.dat. Older files call the landings the catch."""
    kind, codes = _kind_named(file.name), _peek(file)[0]
    if kind == "biomass_indices":
        return kind if len(codes) == 3 else None
    if kind == "surveys" or _is_index(file):
        return kind if _is_tuning(file) else None
    landed = (kind or "").replace("catch", "landed")
    return landed if kind and codes[1:2] == [KINDS[landed].code] else kind


def _code(file: Path) -> float:
    return (*_peek(file)[0], 0, 0)[1]


def _in_index(file: Path, listed: list[Path]) -> str | None:
    """A file's name says what it holds, or else its code does."""
    codes, kind = Lines(file).codes, _by_sam_name(file) or _by_classic_name(file)
    if _is_tuning(file) or (len(codes) == 1 and codes[0] > 100):
        return "surveys"
    if len(codes) == 2 and codes[0] != 1:
        problem = "multirec reads files for both sexes together, whose first code here is 1."
        raise InputError.at(file, problem, line=2)
    code = _code(file)
    coded = next((name for name in KINDS if KINDS[name].code == code), None)
    if (coded or code in _UNUSED_CODES) and (not kind or _is_of_western_stock(file, listed)):
        return coded
    if not kind:
        problem = (
            "neither its name nor its code says what it holds. Correct the code, or give the "
            "file with its kind in settings.files."
        )
        raise InputError.at(file, problem, line=2)
    return kind


def _is_of_western_stock(file: Path, listed: list[Path]) -> bool:
    """Whether "west" in a name is the stock's: another file, too, could hold the stock weights."""
    west = "stock_weights"
    rivals = (
        (_by_sam_name(other) or _kind_named(other.name), _code(other))
        for other in listed
        if other != file
    )
    if _by_sam_name(file) or _kind_named(file.name) != west:
        return False
    return any(kind == west or (not kind and code == KINDS[west].code) for kind, code in rivals)
