"""The model with further years, through which its biology and selectivity run on."""

from dataclasses import replace

import numpy as np

from multirec.model.compiled import Model
from multirec.model.objective import ModelPlan, plan_model
from multirec.model.parameters.variation import Variation
from multirec.model.plans import integers
from multirec.spec import Data, Parameter, Scalar, Specification
from multirec.spec.parameters import map_parameters
from multirec.spec.tables import DATA_TYPES


def extended(model: Model, years: int) -> tuple[Specification, ModelPlan]:
    """It takes the same estimated parameters, and has the same past. It has no observations.

    Blocks, covariates, deviations and tables at age apply in whatever later years they cover.
    A block that lasts to the end of the stock's own forecast goes on. Trends stay at their last
    value, and environmental drivers stop.
    """
    spec, last = model.spec, model.spec.years[1]
    own = spec.benchmarks and spec.benchmarks.forecast
    horizon = last + (min(own.years, years) if own else years)

    def ending(_: str, scalar: Scalar) -> Scalar:
        if not isinstance(scalar, Parameter):
            return scalar
        if trend := scalar.trend:
            trend = trend.model_copy(update={"last_year": trend.last_year or last})
        if blocks := scalar.blocks:
            periods = [
                block.model_copy(update={"years": (block.years[0], last + years)})
                if block.years[1] == horizon
                else block
                for block in blocks.periods
            ]
            blocks = blocks.model_copy(update={"periods": periods})
        return scalar.model_copy(update={"trend": trend, "blocks": blocks})

    drivers = {
        name: driver.model_copy(update={"years": (driver.years[0], min(driver.years[1], last))})
        for name, driver in spec.environment.items()
    }
    data: Data = spec.data.model_copy(update={name: [] for name in DATA_TYPES if name != "catch"})
    changes = {"years": (spec.years[0], last + years), "data": data, "environment": drivers}
    longer = map_parameters(spec.model_copy(update=changes | {"tags": None}), ending)
    plan, table = plan_model(longer)
    slots, unread = {name: i for i, name in enumerate(table.names)}, len(plan.start)
    return longer, replace(
        plan,
        start=np.append(plan.start, 0.0),
        free=integers([slots.get(name, unread) for name in model.names]),
        variations=[_held_after(variation, last) for variation in plan.variations],
        observations={},
    )


def _held_after(variation: Variation, last: int) -> Variation:
    modifiers = [
        replace(each, data=np.append(np.minimum(each.data[:-1], last), each.data[-1]))
        if each.kind == "trend"
        else each
        for each in variation.modifiers
    ]
    return replace(variation, modifiers=modifiers)
