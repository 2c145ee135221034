"""The keys of run.h5, class by class. docs/run-file.md gives the layout.

The keys belong to the file, and never change. To rename an attribute, leave its key as it is and
add `.held_in(key="attribute")`. To add an attribute, add a key whose default keeps the meaning of
an older file. A None is not written, so a key that may be None has None as its default.
"""

from copy import deepcopy
from dataclasses import dataclass, field, is_dataclass, replace
from functools import cache
from math import inf
from types import NoneType, UnionType
from typing import Any, Self, TypeVar, Union, get_args, get_origin, get_type_hints

import numpy as np
import pandas as pd
from pydantic import BaseModel, ConfigDict, TypeAdapter

from multirec.environment.index_prior import Drivers
from multirec.formats.region import IndexSettings, LoadingPrior, Membership
from multirec.formats.shared import SharedParameter
from multirec.formats.traits import Traits
from multirec.inference.fit import Estimated, StockFit
from multirec.inference.results import Results
from multirec.inference.single import Single, Tuning
from multirec.linking.averaged.candidates import Candidate, LoadingPopulation
from multirec.linking.averaged.decay import Decay
from multirec.linking.averaged.link import Averaged
from multirec.linking.lending import RegionalIndex
from multirec.linking.link import Point
from multirec.linking.marginal.evidence import Evidence
from multirec.linking.marginal.inference import MarginalIndex
from multirec.linking.marginal.link import Marginal
from multirec.linking.marginal.loadings import Estimate
from multirec.linking.marginal.sharing import Sharing
from multirec.linking.marginal.structure import Structure
from multirec.linking.orchestrator import State
from multirec.linking.penalized.link import Penalized
from multirec.linking.penalized.outcome import PenalizedIndex
from multirec.linking.penalized.search import LocalOptimum
from multirec.linking.penalized.term import Links
from multirec.linking.regional_fit import FocalState, RegionState
from multirec.linking.shared.population import SharedPopulation
from multirec.linking.shared.term import Pooling, Scale, SharedTerm
from multirec.spec.covariates import Covariate
from multirec.store.tree import plain


@dataclass(frozen=True)
class FileKeys:
    """The attribute that each key holds, and the value of each key that a file may lack."""

    attributes: dict[str, str]
    defaults: dict[str, Any] = field(default_factory=dict)

    def held_in(self, /, **attributes: str) -> Self:
        return replace(self, attributes=self.attributes | attributes)


def keys(*required: str, **defaults: Any) -> FileKeys:
    """Each key holds the attribute of its own name. Defaults are as the file would hold them."""
    return FileKeys({key: key for key in (*required, *defaults)}, defaults)


SCHEMA: dict[type, FileKeys] = {
    # /run/inputs. These are also the keys of a region file.
    IndexSettings: keys(
        "method",
        years=None,
        tau_bar=None,
        standard_errors="joint",
        factors=None,
        ar1=False,
        forecast_years=10,
        starts=None,
        seed=0,
        max_rounds=200,
        covariates=None,
        shared=None,
        traits=None,
    ),
    Covariate: keys("name", "years", "values", "se"),
    SharedParameter: keys(
        "parameter",
        "scale",
        name=None,
        stocks=None,
        bounds=None,
        spread=None,
        spread_scale=None,
        own_prior="replace",
    ),
    Traits: keys("stocks", "numbers", "labels"),
    Membership: keys(
        "role",
        sign=None,
        estimate_q2=False,
        group=None,
        loading_prior=None,
        tune=[],
        shared=None,
        traits=None,
    ),
    LoadingPrior: keys("mean", "sd"),
    # /run/state: each stock alone, and the orchestrator's progress
    RegionState: keys("singles", "auxiliary", "focal", calibrated={}),
    FocalState: keys("linked", "calibrated"),
    Single: keys("fit", "series", tuning={}, warnings=[]),
    StockFit: keys("x", "value", "gradient", "hessian", "hessian_at", "free"),
    Estimated: keys("years", "values", "se"),
    Tuning: keys(sigma_r=None, ramp=None, information=None),
    State: keys(step="start", point=None, trace=[]),
    Point: keys("fits", "shared", "objective", pooling=None),
    # A point's `shared`, under the penalized link
    Penalized: keys("links", tau_bars=[], beaten=[], rivals=[]),
    Links: keys("tau_bar", "index", "signs", "spread", "scale"),
    LocalOptimum: keys("links", "objective"),
    # A point's `shared`, under the marginal and averaged links
    Marginal: keys("estimate", "single_log_ratio", move=inf),
    Estimate: keys("loadings", "log_ratio", autocorrelation=None, effects=None, unexplained=1.0),
    # A point's `pooling`, with shared parameters
    Pooling: keys("terms", updates=0),
    SharedTerm: keys("kinds", "positions", "scales", "replaced", "centre", "precision"),
    Scale: keys("kind", lower=0.0, upper=1.0),
    # /run/index
    RegionalIndex: keys(
        "settings", "sharing", marginal=None, penalized=None, population=None, averaged=None
    ),
    Sharing: keys("names", "evidence", "years", "structure"),
    Evidence: keys("rows", "vectors", "mean", "variance", "observed"),
    Structure: keys("common", "groups", "allowed", "pins", "ar1", drivers=None),
    Drivers: keys("names", "values", "errors", "correlation", "sd", "joined"),
    MarginalIndex: keys("values", "covariance", "structure", "loading_prior"),
    PenalizedIndex: keys("values", "covariance", "tau_bar"),
    SharedPopulation: keys("log_weights", "spreads", "means", "covariances", "units"),
    # /run/index/averaged
    Averaged: keys("years", "structure", "traits", "candidates", "weights", "unpaired", "evidence"),
    Candidate: keys(
        "name",
        "loadings",
        decay=None,
        population=None,
        autocorrelated=False,
        shared_phi=0.0,
        own_phi=0.0,
        paired=False,
    ),
    Decay: keys("common", "local", "rates"),
    LoadingPopulation: keys("mean", "covariance"),
    # /run/results
    Results: keys("summary", "tables", warnings=[]),
}


def to_tree(value: Any) -> Any:
    """`value` under the file's keys, ready for `write_tree`."""
    if is_dataclass(value) or isinstance(value, BaseModel):
        attributes = SCHEMA[type(value)].attributes
        value = {key: getattr(value, attribute) for key, attribute in attributes.items()}
    elif isinstance(value, pd.DataFrame):
        value = {name: _column(column) for name, column in value.items()}
    if isinstance(value, dict):
        return {str(key): to_tree(item) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple):
        return [to_tree(item) for item in value]
    return plain(value)


def from_tree(tree: Any, kind: Any) -> Any:
    """The `kind` of object that `to_tree` made `tree` from, with its types checked."""
    return _validator(kind).validate_python([_by_attribute(tree, kind)])[0]


def _by_attribute(tree: Any, kind: Any, parameter: Any = None) -> Any:
    """`tree` under the code's names. `parameter` is what a generic class's variable stands for."""
    if tree is None:
        return None
    kind = parameter if isinstance(kind, TypeVar) else kind
    origin, inner = get_origin(kind) or kind, get_args(kind)
    if origin in (Union, UnionType) and len(inner) == 2 and inner[1] is NoneType:
        return _by_attribute(tree, inner[0], parameter)
    if origin is list:
        return [_by_attribute(item, inner[0], parameter) for item in tree]
    if origin is dict:
        return {key: _by_attribute(item, inner[1], parameter) for key, item in tree.items()}
    if origin is pd.DataFrame:
        return pd.DataFrame(tree)
    if origin not in SCHEMA:
        return tree
    if inner and not isinstance(inner[0], TypeVar):
        parameter = inner[0]
    stored, hints = SCHEMA[origin], _hints(origin)
    tree = deepcopy(stored.defaults) | tree
    for key in (key for key in stored.attributes if key not in tree):
        raise ValueError(f'it lacks the key "{key}"')
    return {
        attribute: _by_attribute(tree[key], hints[attribute], parameter)
        for key, attribute in stored.attributes.items()
    }


_hints = cache(get_type_hints)


@cache
def _validator(kind: Any) -> TypeAdapter[Any]:
    """Of a list of one, since pydantic takes no settings for a bare dataclass."""
    return TypeAdapter(list[kind], config=ConfigDict(arbitrary_types_allowed=True))


def _column(column: pd.Series) -> np.ndarray:
    if pd.api.types.is_numeric_dtype(column):
        return column.to_numpy()
    return np.array(column.fillna("").tolist(), dtype=str)
