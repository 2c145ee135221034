"""Link single-stock fish assessments through a shared index of cohort strength."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from multirec.version import __version__ as __version__

# Imported on first use, so that `multirec --help` starts at once.
_HOMES = {
    "fit": "multirec.api.fitting",
    "assess": "multirec.api.assessing",
    "convert": "multirec.api.assessing",
    "AgeStructuredStock": "multirec.stocks.age_structured",
    "covariates": "multirec.api.covariates",
    "stock_recruit_analysis": "multirec.api.stock_recruit",
    "project": "multirec.api.projecting",
    "advise": "multirec.api.advising",
    "diagnose": "multirec.api.diagnosing",
    "compare": "multirec.api.diagnosing",
    "sample": "multirec.api.sampling",
    "figures": "multirec.api.reporting",
    "write_report": "multirec.api.reporting",
    "export": "multirec.api.exporting",
    "StockRecruitStock": "multirec.stocks.stock_recruit",
    "read_stocks": "multirec.api.long_table",
    "load": "multirec.api.run",
    "Run": "multirec.api.run",
    "SummaryStock": "multirec.stocks.summary",
    "Assessment": "multirec.stocks.protocol",
    "Deviations": "multirec.stocks.protocol",
    "Parameters": "multirec.stocks.protocol",
    "Series": "multirec.stocks.protocol",
    "simulate_summaries": "multirec.simulation.summaries",
    "simulate_species_region": "multirec.simulation.species",
    "simulate_observations": "multirec.simulation.observations",
    "FitWarning": "multirec.errors",
    "InputError": "multirec.errors",
    "ReportWarning": "multirec.report",
}
__all__ = list(_HOMES)

if TYPE_CHECKING:
    from multirec.api.advising import advise as advise
    from multirec.api.assessing import assess as assess
    from multirec.api.assessing import convert as convert
    from multirec.api.covariates import covariates as covariates
    from multirec.api.diagnosing import compare as compare
    from multirec.api.diagnosing import diagnose as diagnose
    from multirec.api.exporting import export as export
    from multirec.api.fitting import fit as fit
    from multirec.api.long_table import read_stocks as read_stocks
    from multirec.api.projecting import project as project
    from multirec.api.reporting import figures as figures
    from multirec.api.reporting import write_report as write_report
    from multirec.api.run import Run as Run
    from multirec.api.run import load as load
    from multirec.api.sampling import sample as sample
    from multirec.api.stock_recruit import stock_recruit_analysis as stock_recruit_analysis
    from multirec.errors import FitWarning as FitWarning
    from multirec.errors import InputError as InputError
    from multirec.report import ReportWarning as ReportWarning
    from multirec.simulation.observations import simulate_observations as simulate_observations
    from multirec.simulation.species import simulate_species_region as simulate_species_region
    from multirec.simulation.summaries import simulate_summaries as simulate_summaries
    from multirec.stocks.age_structured import AgeStructuredStock as AgeStructuredStock
    from multirec.stocks.protocol import Assessment as Assessment
    from multirec.stocks.protocol import Deviations as Deviations
    from multirec.stocks.protocol import Parameters as Parameters
    from multirec.stocks.protocol import Series as Series
    from multirec.stocks.stock_recruit import StockRecruitStock as StockRecruitStock
    from multirec.stocks.summary import SummaryStock as SummaryStock


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'multirec' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
