import pytest

from combex.clearing.basket import warm_up
from combex.clearing.basket.proof import prover


@pytest.fixture(scope="session", autouse=True)
def compiled():
    warm_up()


@pytest.fixture(params=["separable", "tree"])
def each_proof(request, monkeypatch):
    """Matches on two assets need no tree, so it has to be forced on them."""
    if request.param == "tree":
        monkeypatch.setattr(prover, "separate", lambda legs: None)
    return request.param
