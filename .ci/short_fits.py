"""Short fits of simulated stocks that use every dependency, in the current folder."""

import warnings
from pathlib import Path

import distributed
import numpy as np
import openpyxl

import multirec

warnings.simplefilter("ignore", multirec.FitWarning)
warnings.simplefilter("error", multirec.ReportWarning)

specs, _ = multirec.simulate_species_region(["widow"], loadings=0.7, seed=1)
assert multirec.assess(multirec.AgeStructuredStock(specs["widow"]), "model").converged
assert list(Path("cache").glob("*.multirec"))

stocks = multirec.simulate_summaries([0.8, 0.7, -0.6], years=(1990, 2005)).stocks
with distributed.LocalCluster(
    host="127.0.0.1", n_workers=1, processes=False, protocol="tcp", dashboard_address="127.0.0.1:0"
) as cluster:
    assert multirec.fit(stocks, scheduler=cluster.scheduler_address).converged
assert multirec.fit(stocks, "region", method="marginal").converged
multirec.sample(multirec.load("region"), chains=2, draws=20, warmup=20).to_netcdf("draws.nc")

book = openpyxl.Workbook()
for row in [("year", "deviation", "se"), *((2000 + i, np.sin(i), 0.2) for i in range(9))]:
    book.active.append(row)
book.save("summary.xlsx")
run = multirec.assess(multirec.SummaryStock.from_csv("summary.xlsx", sigma_r=0.6))
assert run.converged
