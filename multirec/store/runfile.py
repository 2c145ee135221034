"""run.h5: a whole run, which is also its checkpoint. docs/run-file.md gives the layout."""

import io
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py

from multirec.atomic import write_atomically
from multirec.errors import InputError
from multirec.linking.lending import RegionalIndex
from multirec.linking.marginal.link import Marginal
from multirec.linking.penalized.link import Penalized
from multirec.linking.regional_fit import RegionState
from multirec.linking.results import Results
from multirec.store.schema import from_tree, to_tree
from multirec.store.tree import digest, read_tree, write_tree
from multirec.version import __version__

FORMAT_VERSION = 2
# A run is written in the oldest format that holds it, so that colleagues need not upgrade
_OLDEST_FORMAT = {"penalized": 1, "marginal": 1, "averaged": 2}
_SHARED = {"penalized": Penalized, "marginal": Marginal, "averaged": Marginal}
_AFRESH = "Restore it from a copy, or fit afresh with --overwrite."


@dataclass
class Record:
    """`command` is what made the run. `results` is None until it has finished."""

    name: str
    command: str
    inputs: dict[str, Any]
    state: RegionState[Any]
    index: RegionalIndex | None = None
    results: Results | None = None


def write_record(path: Path, record: Record) -> None:
    tree = to_tree(
        {
            "name": record.name,
            "command": record.command,
            "inputs": record.inputs,
            "state": record.state,
            "index": record.index,
            "results": record.results,
        }
    )
    version = _OLDEST_FORMAT[record.inputs["settings"]["method"]]
    # Built in memory, so that HDF5 never meets a full disk
    buffer = io.BytesIO()
    with h5py.File(buffer, "w", libver=("v108", "v108")) as file:
        write_tree(file, {"format_version": version, "multirec_version": __version__})
        write_tree(file, {"fingerprint": digest(tree["inputs"]), "checksum": digest(tree)})
        write_tree(file.create_group("run"), tree)
    write_atomically(path, buffer.getvalue())


def read_record(path: Path) -> Record:
    if not path.is_file():
        problem = "there is no such file. Give the output folder of an earlier run."
        raise InputError.at(path, problem)
    try:
        with h5py.File(path, "r", locking=False) as file:
            version = int(file.attrs["format_version"])
            whole = read_tree(file) if version <= FORMAT_VERSION else None
        if whole and digest(whole["run"]) != whole["checksum"]:
            raise ValueError("its content does not match its checksum")
        if whole:
            return _record(whole["run"])
    except Exception as error:  # HDF5 fails in many ways on a damaged file
        detail = str(error).partition("\n")[0][:120]
        problem = f"it is damaged, or is not a multirec run ({detail}). {_AFRESH}"
        raise InputError.at(path, problem) from None
    raise InputError.at(
        path,
        f"it is in the newer format {version}, and multirec {__version__} reads up to format "
        f"{FORMAT_VERSION}. Upgrade multirec.",
        place="format_version",
    )


def _record(tree: dict[str, Any]) -> Record:
    shared = _SHARED[tree["inputs"]["settings"]["method"]]
    return Record(
        name=tree["name"],
        command=tree["command"],
        inputs=tree["inputs"],
        state=from_tree(tree["state"], RegionState[shared]),  # type: ignore[valid-type]
        index=from_tree(tree.get("index"), RegionalIndex | None),
        results=from_tree(tree.get("results"), Results | None),
    )
