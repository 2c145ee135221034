"""One stock on its own: `multirec.assess` and `multirec.convert`."""

from collections.abc import Sequence
from pathlib import Path

from multirec.api.common import warn
from multirec.api.output import opened
from multirec.api.run import Run, finished
from multirec.errors import InputError
from multirec.formats.lowestoft import is_lowestoft
from multirec.formats.native import write_config
from multirec.formats.region import IndexSettings, Membership
from multirec.formats.ss3_input import read_model
from multirec.formats.toml import validated
from multirec.inference.results import assessed, evaluated
from multirec.inference.single import fit_single, require_tunable
from multirec.linking.regional_fit import RegionState
from multirec.parallel.executor import executor
from multirec.stocks.protocol import Assessment
from multirec.stocks.sources import checked, open_stock, source_of
from multirec.store.inputs import record_inputs
from multirec.store.runfile import Record


def assess(
    stock: Assessment | Path | str,
    out: Path | str | None = None,
    *,
    par: Path | str | None = None,
    fit: bool = True,
    tune: Sequence[str] | None = None,
    overwrite: bool = False,
) -> Run:
    """Fit one stock alone.

    Args:
        stock: a stock, or the path of a stock file, or of Stock Synthesis or Lowestoft files.
        out: the folder for results. Without it nothing is written.
        par: a Stock Synthesis par file of starting values.
        fit: if false, the model is only evaluated at its starting values.
        tune: which of "sigma_r" and "bias_ramp" to estimate.
        overwrite: replace the run in `out`.
    """
    if isinstance(stock, str | Path):
        stock, membership = open_stock(Path(stock), None if par is None else Path(par))
    elif par is not None:
        raise InputError("par goes with the path of a Stock Synthesis folder. Give that path.")
    else:
        stock, membership = checked(stock), Membership()
    membership = validated(
        Membership, {"tune": membership.tune if tune is None else tune}, "assess"
    )
    require_tunable(stock, membership.tune)
    if membership.tune and not fit:
        raise InputError(f'stock "{stock.name}": tune needs a fit. Remove it, or fit the stock.')
    inputs = record_inputs([(stock, membership)], IndexSettings())
    record = Record(stock.name, "assess", inputs, RegionState())
    with opened(out, overwrite) as output, executor():
        if fit:
            single = record.state.singles[stock.name] = fit_single(stock, membership.tune)
            record.results = assessed(single.tuning.applied_to(stock), single)
        else:
            record.results = evaluated(stock)
        return finished(record, output, [stock])


def convert(
    folder: Path | str, out: Path | str, *, par: Path | str | None = None, overwrite: bool = False
) -> Path:
    """Rewrite Stock Synthesis or Lowestoft inputs as a stock file and tables, and return the
    stock file. `folder` may also be a TOML file that names such inputs and their settings."""
    path = Path(folder)
    lowestoft = source_of(path) != "ss3" and is_lowestoft(path)
    if not lowestoft and path.suffix.lower() != ".toml":
        return write_config(read_model(folder, par), out, overwrite=overwrite)
    stock, _ = open_stock(path, None if par is None else Path(par))
    if not hasattr(stock, "spec"):
        raise InputError.at(path, "this stock has no model to write. Give a model's input files.")
    warn(getattr(stock, "warnings", ()))
    return write_config(stock.spec, out, overwrite=overwrite)
