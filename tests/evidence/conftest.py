import pytest

from pymc_degradation.evidence import _estimators, _transforms


@pytest.fixture
def few_prior_draws(monkeypatch):
    monkeypatch.setattr(_estimators, "_PRIOR_DRAWS", 10_000)
    monkeypatch.setattr(_transforms, "_MASS_DRAWS", 10_000)
