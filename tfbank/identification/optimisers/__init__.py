"""The ways to fit one transfer function. Each module is a `method`, and is named after it.

A module has one function, `fit(problem: Problem, rng) -> Solution`.
"""
