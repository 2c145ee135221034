"""Posterior sampling by NUTS. Only `draws` can be imported without the extra "mcmc"."""
