"""SCIP's solver for integer programs."""

from pyscipopt import SCIP_PARAMSETTING, Model

from combex.clearing.deadline import Deadline
from combex.clearing.failure import SolverFailed


def new_model(precise: bool) -> Model:
    """A silent model that maximises, and leaves signals to the process. A proof needs a `precise` one."""
    model = Model()
    model.hideOutput()
    model.setMaximize()
    model.setParam("misc/catchctrlc", False)
    if precise:
        model.setPresolve(SCIP_PARAMSETTING.OFF)
        model.setParams({"misc/usesymmetry": 0, "limits/memory": 500, "numerics/feastol": 1e-9})
    return model


def optimise(model: Model, deadline: Deadline) -> str:
    """Solve until the deadline at the latest, and return SCIP's status."""
    model.setParam("limits/time", deadline.left())
    try:
        model.optimize()
    except Exception as error:  # PySCIPOpt raises nothing more specific.
        raise SolverFailed(f"SCIP failed: {error}") from error
    return str(model.getStatus())
