import pytest

from tests.nets import two_farms_net
from udpsa_pandapower.studies.batch import runner


@pytest.fixture
def net():
    return two_farms_net()


@pytest.fixture
def built(monkeypatch):
    """The models that batches in this process build."""
    models, linearise = [], runner.linearise

    def recording(*args, **kwargs):
        models.append(linearise(*args, **kwargs))
        return models[-1]

    monkeypatch.setattr(runner, "linearise", recording)
    return models
