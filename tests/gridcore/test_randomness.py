import numpy as np
from scipy import stats

from gridcore.randomness import KeyedRandom

INDEX = np.arange(50_000)


def test_draws_are_normal_white_and_independent_between_names():
    draws = KeyedRandom(1, "noise", ["a", "b"]).complex_normal(INDEX) * np.sqrt(2)
    columns = np.hstack([draws.real, draws.imag, np.roll(draws.real, 1, axis=0)])
    assert min(stats.kstest(column, "norm").pvalue for column in columns.T) > 1e-3
    np.testing.assert_allclose(np.corrcoef(columns.T), np.eye(6), atol=4 / np.sqrt(len(INDEX)))


def test_a_draw_depends_on_its_own_key_and_index_alone():
    alone = KeyedRandom(1, "noise", ["b"]).normal(INDEX[100:107])
    among_others = KeyedRandom(1, "noise", ["a", "b", "c"]).normal(INDEX)
    np.testing.assert_array_equal(alone[:, 0], among_others[100:107, 1])
    for seed, effect in ((2, "noise"), (1, "loss")):
        assert not np.isin(KeyedRandom(seed, effect, ["b"]).normal(INDEX[100:107]), alone).any()
