"""`multirec sharing`: add the tests of sharing to a run."""

from pathlib import Path

import pandas as pd

from multirec.api.run import Progress, extended


def add_sharing(
    folder: Path, replicates: int, factors: int, seed: int, progress: Progress
) -> dict[str, pd.DataFrame]:
    with extended(folder) as run:
        progress("Testing whether anything is shared")
        tables = {"sharing_test": pd.DataFrame([run.test_sharing(replicates, seed)])}
        progress("Comparing numbers of factors")
        tables["factors"] = run.compare_factors(factors)
        progress("Leaving each stock out")
        tables["left_out"] = run.leave_one_out()
        run.tables.update(tables)
    return tables
