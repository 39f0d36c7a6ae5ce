"""Take a model with a `ModelIndex` apart, into one model for each candidate."""

from collections.abc import Hashable

import pymc as pm

from pymc.model.fgraph import fgraph_from_model, model_from_fgraph
from pytensor.graph.basic import Variable
from pytensor.graph.fg import FunctionGraph

from pymc_degradation._base import arguments
from pymc_degradation.evidence._model_index import ModelIndexRV


def _index_name(model: pm.Model, name: str | None) -> str:
    indices = [rv for rv in model.observed_RVs if isinstance(rv.owner.op, ModelIndexRV)]
    names = [rv.name.removesuffix("_observed") for rv in indices]
    if not names:
        raise ValueError(
            "The model holds no ModelIndex. Give one that does, or a mapping of labels to models."
        )
    if name is None and len(names) > 1:
        raise ValueError(f"The model holds the indices {names}; choose one with name=.")
    return names[0] if name is None else arguments.choice("name", name, names)


def _graph_of(model: pm.Model) -> tuple[FunctionGraph, dict[Variable, Variable]]:
    """Copy a model's graph, which PyMC refuses to do while it has initial values."""
    initvals = dict(model.rvs_to_initial_values)
    model.rvs_to_initial_values.update(dict.fromkeys(initvals))
    try:
        return fgraph_from_model(model)
    finally:
        model.rvs_to_initial_values.update(initvals)


def _only(model: pm.Model, name: str, k: int) -> pm.Model:
    graph, copies = _graph_of(model)
    node = copies[model[f"{name}_observed"]].owner.inputs[0].owner
    _, _, _, *terms = node.inputs
    for position in range(2, len(node.inputs)):
        graph.change_node_input(node, position, terms[k])
    graph.remove_output(graph.outputs.index(copies[model[name]]))
    own = model_from_fgraph(graph, mutate_fgraph=True)
    for rv, initval in model.rvs_to_initial_values.items():
        own.set_initval(own[rv.name], initval)
    return own


def candidates_of(
    model: pm.Model, name: str | None
) -> tuple[dict[Hashable, pm.Model], list[float]]:
    """Return the model under each candidate, by label, and the candidates' prior weights."""
    name = _index_name(model, name)
    [dim] = model.named_vars_to_dims[name]
    models = {label: _only(model, name, k) for k, label in enumerate(model.coords[dim])}
    return models, model[f"{name}_prior"].get_value().tolist()
