"""People as the nodes of a graph, who meet only along its edges."""
