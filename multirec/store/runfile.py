"""run.h5: a whole run, which is also its checkpoint. docs/outputs.md gives the layout."""

import io
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pandas as pd
from pydantic import ConfigDict, TypeAdapter

from multirec.atomic import write_atomically
from multirec.errors import InputError
from multirec.inference.results import Results
from multirec.linking.lending import Index
from multirec.linking.marginal.link import Marginal
from multirec.linking.penalized.link import Penalized
from multirec.linking.regional_fit import RegionState
from multirec.store.tree import digest, plain, read_tree, write_tree
from multirec.version import __version__

FORMAT_VERSION = 1
_SHARED = {"penalized": Penalized, "marginal": Marginal, "averaged": Marginal}
_AFRESH = "Restore it from a copy, or fit afresh with --overwrite."


@dataclass
class Record:
    """`command` is what made the run. `results` is None until it has finished."""

    name: str
    command: str
    inputs: dict[str, Any]
    state: RegionState[Any]
    index: Index | None = None
    results: Results | None = None


def write_record(path: Path, record: Record) -> None:
    tree = {key: value for key, value in vars(record).items() if key != "results"}
    if record.results:
        tables = {name: _columns(table) for name, table in record.results.tables.items()}
        tree["results"] = vars(record.results) | {"tables": tables}
    tree = plain(tree)
    # Built in memory, so that HDF5 never meets a full disk
    buffer = io.BytesIO()
    with h5py.File(buffer, "w", libver=("v108", "v108")) as file:
        write_tree(file, {"format_version": FORMAT_VERSION, "multirec_version": __version__})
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
    schema: Any = tuple[RegionState[shared], Index | None]  # type: ignore[valid-type]
    adapter = TypeAdapter(schema, config=ConfigDict(arbitrary_types_allowed=True))
    state, index = adapter.validate_python((tree["state"], tree.get("index")))
    results = tree.get("results")
    if results:
        tables = {name: pd.DataFrame(columns) for name, columns in results["tables"].items()}
        results = Results(**results | {"tables": tables})
    return Record(tree["name"], tree["command"], tree["inputs"], state, index, results)


def _columns(table: pd.DataFrame) -> dict[str, np.ndarray]:
    return {
        name: column.to_numpy()
        if pd.api.types.is_numeric_dtype(column)
        else np.array(column.fillna("").tolist(), dtype=str)
        for name, column in table.items()
    }
