import pytest

from combex.clearing.basket import warm_up
from combex.clearing.basket.proof import prover as proof
from combex.clearing.basket.proof import relaxation


@pytest.fixture(scope="session", autouse=True)
def compiled():
    warm_up()


@pytest.fixture(params=["vertices", "tree", "scip"])
def each_proof(request, monkeypatch):
    """Small matches are proven by listing vertices, so the other proofs have to be forced on them."""
    if request.param != "vertices":
        monkeypatch.setattr(proof, "_is_listable", lambda position: False)
    if request.param == "scip":
        monkeypatch.setattr(relaxation, "_MOST_ENTRIES", 0)
    return request.param
