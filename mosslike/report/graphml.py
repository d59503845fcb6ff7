"""The graph as a GraphML file."""

from __future__ import annotations

import io

from mosslike.data.names import legible, legible_names
from mosslike.selection.summary.result import ResultView

_LEAST_PROBABILITY = 0.01


def to_graphml(result: ResultView) -> bytes:
    """XML cannot hold control characters, so those in names and labels are escaped."""
    import networkx

    graph, content = result.to_networkx(_LEAST_PROBABILITY), io.BytesIO()
    for attributes in graph.nodes.values():
        attributes["label"] = legible(attributes["label"])
    names = dict(zip(graph, legible_names(list(graph)), strict=True))
    networkx.write_graphml_xml(networkx.relabel_nodes(graph, names), content)
    return content.getvalue()
