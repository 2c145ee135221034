"""Error distributions, each with its negative log-likelihood, its draws and its residuals."""
