"""The age-structured model.

`multirec.spec` describes a stock and does not import JAX. The other modules are the model's
processes, and `multirec.model.compiled.Model` puts them together.
"""
