"""Super-periods: the weights of the rows that share an expected value."""

from collections import defaultdict

from multirec.formats.ss3_input.frame import Frame
from multirec.formats.ss3_input.tokens import Tokens
from multirec.spec import Specification
from multirec.spec.tables import DATA_TYPES


def weigh_periods(file: Tokens, frame: Frame, spec: Specification) -> None:
    """The fitted row has weight 1. Each other row gives its weight as its error or sample size."""
    periods = defaultdict(list)
    for table, line, row in frame.rows:
        if "period" in row:
            periods[table, row["period"]].append((line, row))
    for (table, _), members in periods.items():
        line, rows = members[0][0], [row for _, row in members]
        fleet, fitted = spec.fleet(rows[0]["fleet"]), [row for row in rows if row["fit"]]
        if len(fitted) > 1:
            file.fail("a super-period has one row of data. Negate the fleet in the others.", line)
        floats = table == "indices" and fleet.index.floats
        if floats:
            file.warn(
                "with a floating q a super-period has no effect, as in Stock Synthesis.", line
            )
        for row in rows:
            if floats or not fitted:
                del row["period"]
                row.pop("period_weight", None)
            elif not row["fit"] and table in ("indices", "discards"):
                row["period_weight"] = row["se"]
            elif not row["fit"] and table == "sizes_at_age":
                row["quantity"] = fitted[0]["quantity"]
            elif not row["fit"]:
                if row.get("method") != fitted[0].get("method"):
                    file.fail("the rows of a super-period must have one size method.", line)
                size = row["sample_size"] * getattr(fleet.adjustments, DATA_TYPES[table].adjustment)
                options = getattr(fleet, table, None)
                row["period_weight"] = max(size, options.minimum_sample_size if options else 0)
                row |= {"sex": fitted[0]["sex"], "values": fitted[0]["values"]}
