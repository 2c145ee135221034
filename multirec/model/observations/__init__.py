"""Each type of data: its prediction, likelihood, simulation and residuals."""
