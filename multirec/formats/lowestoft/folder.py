"""Find which file holds each quantity: by SAM's names, an index file, or the classic names."""

import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from multirec.errors import InputError
from multirec.formats.lowestoft.lines import Lines, leading_numbers, warn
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
_LARGEST = 2**22
_SEVERAL_FLEETS = re.compile(r"cn_(sum_?)?\d*\.dat", re.IGNORECASE)

Files = dict[str, Path]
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


def find_files(path: Path, given: Mapping[str, str]) -> Files:
    """`path` is a folder or an index file. `given` names files outright, by kind."""
    if not path.exists():
        raise InputError.at(path, "there is no such folder or index file. Check the path.")
    folder = path if path.is_dir() else path.parent
    files = _text_files(folder)
    candidates: Candidates
    if path.is_dir() and any(_by_sam_name(file) == "catch_numbers" for file in files):
        plain = {_by_sam_name(file) for file in files if file.name.split(".")[0].isalpha()}
        candidates = [
            (kind, file)
            for file in files
            if (kind := _by_sam_name(file)) not in plain or file.name.split(".")[0].isalpha()
        ]
    elif indexes := [file for file in files if _is_index(file)] if path.is_dir() else [path]:
        candidates = [(_in_index(file), file) for file in _listed(_only(indexes))]
    else:
        candidates = [(_by_sam_name(file) or _by_classic_name(file), file) for file in files]
    if not any(kind == "surveys" for kind, _ in candidates):
        candidates += [("surveys", file) for file in files if _is_tuning(file)]
    if not any(kind == "biomass_indices" for kind, _ in candidates):
        candidates += [(k, f) for f in files if (k := _by_classic_name(f)) == "biomass_indices"]
    candidates = _with_whole_catch(candidates)
    found = {kind: _located(folder, name) or folder / name for kind, name in given.items()}
    for kind, file in candidates:
        if kind and kind not in given and found.setdefault(kind, file) != file:
            raise InputError.at(
                folder,
                f"{found[kind].name} and {file.name} could each be the file of {kind}. Keep one, "
                f'or choose with settings = {{ files = {{ {kind} = "{file.name}" }} }}.',
            )
    if "catch_numbers" not in given and any(_SEVERAL_FLEETS.fullmatch(f.name) for f in files):
        raise InputError.at(
            folder, "multirec reads one fishery from SAM's files. Add the fleets up in cn.dat."
        )
    return found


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


def _text_files(folder: Path) -> list[Path]:
    try:
        files = sorted(path for path in folder.iterdir() if path.is_file())
        return [
            file
            for file in files
            if file.suffix.lower() not in _NOT_TEXT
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


def _listed(index: Path) -> Iterable[Path]:
    lines = Lines(index)
    if lines.codes != [1]:
        lines.fail("multirec reads files for both sexes together, whose code here is 1.", 2)
    while any(not text.lstrip().startswith("#") for text in lines.ahead()):
        name = lines.text("a file's name").partition("#")[0].strip(" \t,;\"'")
        if file := _located(index.parent, name) or _located(index.parent, name.split(" ")[0]):
            yield file
        elif name.strip("*-"):  # stars stand for a file that is left out
            if _kind_named(name) not in (None, "catch_total", "landed_total"):
                lines.fail(f'there is no file "{name}". Put it beside the index file.')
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
    return next(named, None)


def _by_classic_name(file: Path) -> str | None:
    """As in CANUM.txt, or her-canum.dat. Older files call the landings the catch."""
    kind, codes = _kind_named(file.name), _peek(file)[0]
    if kind == "biomass_indices":
        return kind if len(codes) == 3 else None
    if kind == "surveys" or _is_index(file):
        return kind if _is_tuning(file) else None
    landed = (kind or "").replace("catch", "landed")
    return landed if kind and codes[1:2] == [KINDS[landed].code] else kind


def _in_index(file: Path) -> str | None:
    """A file's name says what it holds, or else its code does."""
    codes, kind = Lines(file).codes, _by_classic_name(file)
    if _is_tuning(file) or (len(codes) == 1 and codes[0] > 100):
        return "surveys"
    if len(codes) == 2 and codes[0] != 1:
        problem = "multirec reads files for both sexes together, whose first code here is 1."
        raise InputError.at(file, problem, line=2)
    code = codes[1] if len(codes) > 1 else 0
    if code in _UNUSED_CODES:
        return None
    coded = next((name for name in KINDS if KINDS[name].code == code), None)
    # "west" may be part of the stock's name
    kind = _by_sam_name(file) or (coded if coded and kind == "stock_weights" else kind) or coded
    if not kind:
        problem = "neither its name nor its code says what it holds. Correct the code."
        raise InputError.at(file, problem, line=2)
    return kind
