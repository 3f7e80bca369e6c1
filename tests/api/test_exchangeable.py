"""Designs and data that `permutation_test` must warn of, and those that it must not."""

import tracemalloc
from functools import partial

import numpy as np
import pytest

import fdrx
from support.warned import alarm_rate, says, told

permute = partial(fdrx.permutation_test, seed=0, n_resamples=99)


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def test_a_size_that_follows_the_label(on):
    clusters = np.repeat(np.arange(24), [1] * 8 + [3] * 16)
    _, said = told(on, lambda x: permute(x, clusters < 8, clusters=clusters).p, noise(1, 56, 3))
    assert says(said, "clusters' means by Welch")


@pytest.mark.parametrize("labels", [np.arange(24) // 8, np.arange(24) / 7])
def test_sizes_that_follow_several_groups_or_a_number(labels):
    clusters = np.repeat(np.arange(24), 1 + np.arange(24) // 6)
    _, said = told(permute, noise(60, 3), labels[clusters], clusters=clusters)
    assert says(said, "sizes differ")


def test_sizes_that_are_small_at_both_ends_of_a_number():
    clusters = np.repeat(np.arange(20), [1] * 4 + [9] * 12 + [1] * 4)
    _, said = told(permute, noise(len(clusters), 3), clusters + 0.5, clusters=clusters)
    assert says(said, "sizes differ")


def test_sizes_that_differ_by_missing_values(on):
    clusters, data = np.arange(80) // 4, noise(1, 80, 3)
    data[:, (clusters < 6) & (np.arange(80) % 4 > 0)] = np.nan
    _, said = told(on, lambda x: permute(x, clusters < 6, clusters=clusters).p, data)
    assert says(said, *([] if on.traced else ["sizes differ"]))


def test_values_that_are_missing_at_random_are_silent():
    clusters = np.arange(60) // 3

    def call(seed):
        gaps = np.random.default_rng(seed).random((60, 1 + seed % 9)) < 0.3
        permute(
            np.where(gaps, np.nan, noise(60, 1)), clusters % 2, clusters=clusters, n_resamples=19
        )

    assert alarm_rate(call, range(400)) < 0.01


def test_sizes_that_follow_only_the_strata_are_silent():
    clusters = np.repeat(np.arange(24), [1] * 12 + [5] * 12)
    labels = np.isin(clusters, [*range(10), 12, 13])
    assert permute(noise(72, 3), labels, strata=clusters < 12, clusters=clusters).p.shape == (3,)


@pytest.mark.parametrize("n", [10, 30])
def test_random_sizes_are_silent(n):
    def call(seed):
        clusters = np.repeat(np.arange(n), np.random.default_rng(seed).integers(1, 6, n))
        permute(noise(len(clusters), 1), clusters < n // 2, clusters=clusters, n_resamples=19)

    assert alarm_rate(call, range(400)) < 0.01


@pytest.mark.parametrize("statistic", ["welch", "wilcoxon"])
def test_a_group_that_varies_more(statistic, on):
    labels = np.arange(20) < 10
    data = noise(1, 20, 60) * (1 + 2 * labels[:, None])
    _, said = told(on, lambda x: permute(x, labels, statistic).p, data)
    assert says(said, *([] if on.traced else ["twice the variance"]))


@pytest.mark.parametrize("kind", ["effects", "counts", "shared factor", "noisy samples"])
def test_exchangeable_samples_are_silent(kind):
    labels = np.arange(18) < 6

    def call(seed):
        rng, x = np.random.default_rng(seed), noise(18, 100, seed=seed + 1000)
        x = {
            "effects": x + 5 * labels[:, None],
            "counts": rng.poisson(0.2, x.shape),
            "shared factor": x + 2 * rng.normal(size=(18, 1)),
            "noisy samples": x * rng.lognormal(0, 0.5, (18, 1)),
        }[kind]
        permute(x, labels, n_resamples=19)

    assert alarm_rate(call, range(300)) < 0.01


def test_numbers_that_restart_are_told_what_to_do():
    strata, clusters = np.arange(36) // 12, np.arange(36) // 3 % 4
    labels = (clusters + strata) % 2
    with pytest.raises(ValueError, match="start again in each stratum") as caught:
        permute(noise(36, 3), labels, strata=strata, clusters=clusters)
    advice = str(caught.value).partition("clusters=")[2]
    distinct = eval(advice, {"strata": strata, "clusters": clusters})
    got, wanted = (
        permute(noise(36, 3), labels, strata=strata, clusters=x)
        for x in (distinct, np.arange(36) // 3)
    )
    np.testing.assert_equal(got, wanted)
    with pytest.raises(ValueError, match="start again in each group"):
        permute(noise(36, 3), strata, clusters=clusters)


def test_many_clusters_take_memory_in_proportion_to_the_data():
    data, clusters = noise(40_000, 10), np.arange(40_000) // 4
    tracemalloc.start()
    try:
        found = permute(data, clusters % 2, clusters=clusters, n_resamples=19)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 30 * data.nbytes
    wanted = permute(data.reshape(-1, 4, 10).mean(1), np.arange(10_000) % 2, n_resamples=19)
    np.testing.assert_allclose(found.statistic, wanted.statistic)


def test_subjects_by_times_by_channels(on):
    _, said = told(on, lambda x: permute(x[0, ...] if x.ndim > 3 else x).p, noise(1, 7, 8, 3))
    assert says(said, "Axis 1 was taken for them, axis 2 for the tests, and axis 0 for separate")


def test_axes_that_the_call_explains():
    cube, labels = noise(10, 12, 3), np.arange(12) % 2
    assert permute(cube, sample_axis=0, axis=None).p.shape == (12, 3)
    assert permute(cube, axis=(1, 2)).p.shape == (12, 3)
    assert permute(cube, sample_axis=1).p.shape == permute(cube, labels).p.shape == (10, 3)
    assert says(told(permute, noise(12, 12, 3), labels)[1], "which axis")


def test_too_few_relabellings_for_pooled_p_values(on):
    data = noise(8, 100)
    data[:4, :10] += 50
    pooled, said = told(on, lambda x: permute(x, np.arange(8) < 4).p_pooled, data[None])
    assert says(said, "much under 2/70")
    assert fdrx.adjust(pooled).min() == pytest.approx(2 / 70)
    permute(noise(10, 100), np.arange(10) < 5)
