"""Road labels give exact distances without a search, on a graph that has small separators.

They follow Farhan, Koehler and Wang, "Dual-Hierarchy Labelling" (SIGMOD 2025). `hierarchy` has the
arrays. `build` fills them, with the help of `ranking` and `separators`. `changes` and `repair` keep
them true, and `distance` and `unpacking` read them.
"""
