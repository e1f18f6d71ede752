"""The papers' comparisons of bases, polarities and optimisers, for anybody's beats."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from decomposition.bases import BASES
from decomposition.beats import BeatsLike, as_samples, rows_of
from decomposition.fitting import decompose
from decomposition.optimisers import OPTIMISERS, TWO_STAGE
from decomposition.ranking import Ranking

_LIU_POLARITIES = ("+++", "+", "++", "+-", "++-", "+-+", "+--")


def compare_models(
    beats: BeatsLike,
    models: Mapping[str, Mapping[str, Any]],
    *,
    subjects: ArrayLike | None = None,
    **options: Any,
) -> Ranking:
    """Decompose the same beats in several ways, and test which is best.

    Args:
        beats: As for `decompose`.
        models: For each name, the options of `decompose` that set that model apart.
        subjects: Whose each beat is. Beats are averaged within subjects, and the tests are over
            subjects. None counts each beat as a subject, which overstates the evidence if any
            two are from one person.
        **options: Options of `decompose` that all the models share.

    Returns:
        The fits, their errors by subject, and the tests.

    Examples:
        >>> import numpy as np, decomposition
        >>> t = np.linspace(0, 1, 100)
        >>> beats = [t * np.exp(-decay * t) for decay in (6, 7, 8)]  # simulated
        >>> models = {"two": {"n_waves": 2}, "three": {"n_waves": 3}}
        >>> decomposition.compare_models(beats, models).summary()["mae"].idxmin()
        'three'
    """
    if not isinstance(models, Mapping) or len(models) < 2:
        raise ValueError(f"Cannot compare {models!r}. Pass at least two different models by name.")
    samples = as_samples(beats)
    count = len(rows_of(samples))
    owners = np.arange(count) if subjects is None else np.array(subjects)
    if owners.shape != (count,):
        raise ValueError(
            f"subjects has shape {owners.shape} for {count} beats. Pass one subject for each beat."
        )
    fits = {name: decompose(samples, **{**options, **own}) for name, own in models.items()}
    return Ranking(fits=fits, subjects=owners)


def compare_bases(
    beats: BeatsLike,
    *,
    subjects: ArrayLike | None = None,
    bases: Sequence[str] = BASES,
    **options: Any,
) -> Ranking:
    """Compare families of subwave, as Jiang et al. (2018) do.

    Args:
        beats: As for `decompose`.
        subjects: Whose each beat is; see `compare_models`.
        bases: The families to compare.
        **options: Other options of `decompose`.

    Returns:
        A `Ranking` with one model for each basis.
    """
    models = {basis: {"basis": basis} for basis in bases}
    return compare_models(beats, models, subjects=subjects, **options)


def compare_polarities(
    beats: BeatsLike,
    *,
    subjects: ArrayLike | None = None,
    polarities: Sequence[str] = _LIU_POLARITIES,
    **options: Any,
) -> Ranking:
    """Compare numbers and signs of subwaves, as Liu et al. (2013) do.

    Args:
        beats: As for `decompose`.
        subjects: Whose each beat is; see `compare_models`.
        polarities: The signs of each model's subwaves. The default is the paper's seven, and
            `["+" * n for n in range(3, 22)]` is the sweep of Wang et al. (2013).
        **options: Other options of `decompose`.

    Returns:
        A `Ranking` with one model for each polarity.
    """
    models = {signs: {"n_waves": len(signs), "polarity": signs} for signs in polarities}
    return compare_models(beats, models, subjects=subjects, **options)


def compare_optimisers(
    beats: BeatsLike,
    *,
    subjects: ArrayLike | None = None,
    methods: Sequence[str] = tuple(OPTIMISERS),
    switch_checks: int | None = None,
    **options: Any,
) -> Ranking:
    """Compare searches, as Liu et al. (2014) do. Allow about a second for each beat.

    Give `max_evaluations` to compare errors at a budget, and `target_mae` to compare the
    evaluations spent in reaching it.

    Args:
        beats: As for `decompose`.
        subjects: Whose each beat is; see `compare_models`.
        methods: The searches. The default is the paper's four, and the first stage of its swarm
            alone as a control.
        switch_checks: How often the two-stage swarm asks whether to switch; see `decompose`.
        **options: Other options of `decompose`.

    Returns:
        A `Ranking` with one model for each method. Its `second_stage` tells in what share of the
        beats the two-stage swarm differed from the control at all.
    """
    models = {
        method: {"method": method, "switch_checks": switch_checks if method == TWO_STAGE else None}
        for method in methods
    }
    return compare_models(beats, models, subjects=subjects, **options)
