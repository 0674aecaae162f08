import numpy as np

import eit_fenicsx as eit


def test_the_noise_describes_errors_that_were_not_trained_on():
    """Over many trainings, the mean of their covariances is that of a new draw about their mean."""
    random, draws, trainings = np.random.default_rng(0), 4, 4000
    mixing, bias = np.array([[1.0, 0.0], [1.2, 1.6]]), np.array([5.0, -3.0])
    noise = eit.Noise(np.array([0.5, 0.1]), 0.7)
    errors = bias + random.normal(size=(trainings, draws, 2)) @ mixing.T
    trained = [eit.ErrorModel(own).added_to(noise) for own in errors]

    new_errors = bias + random.normal(size=(50, trainings, 2)) @ mixing.T
    new_noise = 0.7 + np.sqrt([0.5, 0.1]) * random.normal(size=new_errors.shape)
    surprises = (new_errors + new_noise - [own.mean for own in trained]).reshape(-1, 2)
    np.testing.assert_allclose(surprises.mean(axis=0), 0, atol=0.06)
    stated = np.mean([own.matrix for own in trained], axis=0)
    np.testing.assert_allclose(stated, np.cov(surprises.T), rtol=0.06)
