"""Benchmarks, run by `python -m benchmarks [NAME ...]`.

A benchmark is a module here with a function `run(quick: bool) -> str` that returns Markdown. The first line
of the module's docstring is the title of its section, and the rest states the method. The section replaces
what stands between `<!-- begin NAME -->` and `<!-- end NAME -->` on a page in docs/benchmarks/. With `quick`,
it uses sizes that take seconds. It raises `measure.Unavailable` if it cannot run here. Modules without `run`
are shared helpers. `summary` computes the README's table from the sections, and finds columns by their names.
"""
