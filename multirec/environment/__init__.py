"""Tests of covariates inside one assessment (Maunder and Watters 2003)."""
