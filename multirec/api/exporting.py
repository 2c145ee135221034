"""`multirec.export`: the way back to Stock Synthesis."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from multirec.api.common import silent, warn
from multirec.api.run import Progress, Run, folder_of, load, unwrapped
from multirec.errors import InputError
from multirec.exporting.model_copy import model_copy
from multirec.exporting.sources import (
    ModelFiles,
    chosen_sources,
    model_folder,
    nearby_region,
    owner,
)
from multirec.formats.ss3_export import Original
from multirec.store.copies import copy_folders, require_free, write_copy


def export(
    run: Run | Path | str,
    model: Path | str | None = None,
    out: Path | str | None = None,
    *,
    stocks: Sequence[str] | str = (),
    calibrated: bool = False,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> pd.DataFrame:
    """Copy Stock Synthesis models, with the index added as a survey of recruitment deviations.

    Args:
        run: a linked run, or its folder.
        model: the region file, or the folder of one model. By default, the region file that is
            beside the run's folder or in the current one.
        out: the folder of the copy, or for a region file the folder that holds one for each
            stock. By default each goes into the run's folder, as export/<stock>.
        stocks: the names of the stocks to export. By default, all that `model` gives.
        calibrated: after a penalized fit, give focal stocks their calibrated deviations.
        overwrite: replace earlier copies.
        progress: called with a line of text for each stock.

    Returns:
        A row for each copy: its folder, and how near it is expected to come to the linked fit.
    """
    home = None if isinstance(run, Run) else folder_of(run)
    if out is None and home is None:
        raise InputError("a run in memory has no folder to export into. Give out.")
    finished = unwrapped(run if isinstance(run, Run) else load(run))
    _, restored = finished.index, finished.stocks  # a run with no index is refused
    by_name = {stock.stock.name: stock for stock in restored.found}
    asked = [stocks] if isinstance(stocks, str) else list(stocks)
    for name in (name for name in asked if name not in by_name):
        problem = restored.lost.get(
            name, f"the run has no such stock. It has {', '.join(by_name)}."
        )
        raise InputError.at(f'stock "{name}"', problem)

    given = nearby_region(home, list(by_name)) if model is None else Path(model)
    originals: dict[str, Original] = {}
    if folder := model_folder(given):
        original = Original(folder)
        name = owner(original, {name: by_name[name] for name in asked or by_name})
        sources, originals = {name: ModelFiles(folder)}, {name: original}
    else:
        sources = chosen_sources(given, list(by_name), asked)
    if len(sources) < len(set(asked)):
        raise InputError.at(given, "this is one model. Name one stock, or give the region file.")
    if out is not None and folder:
        folders = dict.fromkeys(sources, Path(out))
    else:
        folders = copy_folders(Path(out or Path(home or "") / "export"), list(sources))
    for target in folders.values():
        require_free(target, [source.folder for source in sources.values()], overwrite)

    copies, errors = {}, []
    for name, source in sources.items():
        (progress or silent)(f"Exporting {name}")
        try:
            original = originals.get(name) or Original(source.folder, source.par)
            position = list(by_name).index(name)
            copies[name] = model_copy(finished, position, original, source, calibrated)
        except InputError as error:
            errors.append(InputError(f'{error} (Stock "{name}".)'))
    if errors:
        others = [InputError("Nothing was written. Choose the other stocks with --stock.")]
        raise InputError.joined(errors + others * bool(copies))
    for name, copy in copies.items():
        write_copy(folders[name], copy.files, copy.table)
        warn(f"{name}: {warning}" for warning in copy.warnings)
    if not finished.converged:
        warn(["The run did not converge. Mend it first."])
    return pd.DataFrame(
        {"stock": name, "folder": str(folders[name]), **copy.summary}
        for name, copy in copies.items()
    )
