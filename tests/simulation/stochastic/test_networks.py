import math

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from harness import Master, assert_alike, assert_counts, assert_mean, final_sizes
from hypothesis import given, strategies as st
from scipy import optimize

import kermack as km

SIR = km.load("sir").set(I0=1, beta=1, gamma=0.5)


def test_a_complete_graph_is_well_mixed():
    many = km.ensemble(SIR, 500, 500, runs=50_000, seed=1, network=nx.complete_graph(20))
    assert_counts(many.infections, final_sizes(20, 1, lambda k: 0.5 / (0.5 + k / 20)))
    assert many.warnings == ("`N` was set to 20, the number of nodes.",)


def test_groups_stays_seasons_and_pulses_on_a_complete_graph_are_well_mixed():
    text = """
    groups g: a, b
    S[g] -> I[g] : k[g]*(1 + 0.5*sin(t))*S[g]*(I[a] + 2*I[b])/N
    I[g] -> R[g] : 1 each
    R[g] -> S[g] after 1.5
    R[g] -> : 0.2 each
    at 1: S[g] -> V[g] : 0.3*S[g]
    N = S + I + R + V
    k[a] = 1
    k[b] = 3
    S[g](0) = 7
    I[a](0) = 2
    """
    mixed = km.ensemble(km.parse(text), 5, 5, runs=10_000, seed=1)
    graph = km.ensemble(km.parse(text), 5, 5, runs=10_000, seed=2, network=nx.complete_graph(16))
    assert_alike(graph.infections, mixed.infections)
    for name in ("S[a]", "I", "R[b]", "V"):
        assert_alike(graph.final[name], mixed.final[name])


def test_a_weighted_directed_graph_follows_the_master_equation():
    edges = [(0, 1, 2.0), (1, 2, 0.3), (2, 0, 5.0), (0, 3, 0.01), (3, 4, 40.0), (2, 3, 1.1), (1, 4, 0.7), (5, 0, 1.0)]

    def moves(state):
        yield from ((f"{state[:v]}I{state[v + 1 :]}", w / 2) for u, v, w in edges if state[u] + state[v] == "IS")
        yield from ((f"{state[:v]}R{state[v + 1 :]}", 0.5) for v in range(6) if state[v] == "I")

    graph, exact = km.network(edges, directed=True), Master("ISSSSS", moves, 3)
    many = km.ensemble(SIR.set(beta=3), 3, 3, runs=50_000, seed=1, network=graph, start={0: "I"}, per_edge=True)
    assert_counts(many.final["I"], exact.of(lambda state: state.count("I")))
    risks = [exact.of(lambda state, v=v: state[v] != "S")[1:].sum() for v in range(1, 6)]
    assert list(many.node_infections.values()) == pytest.approx([0, *risks], abs=0.009)


def test_a_configuration_graph_has_the_final_size_of_percolation():
    random, size = np.random.default_rng(1), 50_000
    degrees = np.arange(1, 61)
    shares = degrees**-2.0 / (degrees**-2.0).sum()
    stubs = np.repeat(np.arange(size), counts := random.choice(degrees, size, p=shares))
    graph = km.network(random.permutation(stubs)[: len(stubs) // 2 * 2].reshape(-1, 2))
    many = km.ensemble(SIR.set(beta=2, gamma=1, I0=500), 100, 100, runs=20, seed=1, network=graph)
    along_edge = 2 / counts.mean()
    passes, spared = along_edge / (along_edge + 1), 0.99

    def escapes(theta):
        return 1 - passes + passes * spared * (counts * theta ** (counts - 1)).sum() / counts.sum()

    theta = optimize.brentq(lambda theta: escapes(theta) - theta, 0, 1)
    assert many.mean["R"][-1] / size == pytest.approx(1 - spared * (theta**counts).mean(), rel=0.015)


def test_infection_walks_a_chain_at_its_rate():
    chain = nx.relabel_nodes(nx.path_graph(40, nx.DiGraph), str)
    many = km.ensemble(
        SIR.set(beta=40, gamma=0), 5, 5, runs=5000, seed=1, network=chain, start={"0": "I"}, per_edge=True
    )
    assert_mean(many.infections, 5, math.sqrt(5))


def test_threads_change_no_run():
    graph = km.network(nx.watts_strogatz_graph(200, 4, 0.1, seed=1))
    one, three = (km.ensemble(SIR, 30, runs=50, seed=1, network=graph, threads=n) for n in (1, 3))
    assert (one["I"] == three["I"]).all() and one.node_infections == three.node_infections


def edges_of(graph):
    sources = np.repeat(np.arange(len(graph)), np.diff(graph._starts))
    weights = graph._weights if graph.weighted else np.ones(len(sources))
    return {(graph.nodes[u], graph.nodes[v]): w for u, v, w in zip(sources, graph._neighbours, weights, strict=True)}


@given(
    st.dictionaries(st.tuples(st.integers(0, 5), st.integers(6, 10**12)), st.floats(1e-9, 1e9), min_size=1),
    st.sampled_from([" ", ",", "\t", ";"]),
    st.sampled_from(["", "# a note\n", "source{0}target{0}weight\n"]),
    st.sampled_from([int, "n{}".format]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
)
def test_an_edge_list_is_read_however_it_was_saved(tmp_path_factory, edges, mark, head, name, encoding, newline):
    edges = {(name(u), name(v)): w for (u, v), w in edges.items()}
    text = head.format(mark) + "".join(f"{u}{mark}{v}{mark}{w!r}\n" for (u, v), w in edges.items())
    (path := tmp_path_factory.getbasetemp() / "edges.txt").write_text(text, encoding, newline=newline)
    assert edges_of(km.network(path, directed=True)) == edges


def test_graphs_and_the_files_that_networkx_writes_agree(tmp_path):
    graph = nx.les_miserables_graph()
    nx.write_edgelist(graph, tmp_path / "full.txt")
    expected = {(u, v): w for u, v, w in graph.to_directed().edges(data="weight")}
    assert edges_of(km.network(tmp_path / "full.txt")) == edges_of(km.network(graph)) == expected
    assert set(edges_of(km.network(graph, weight=None)).values()) == {1}
    assert edges_of(km.network(nx.MultiGraph([(1, 2), (2, 1)]))) == {(1, 2): 2, (2, 1): 2}


def test_loops_and_repeats_are_told_and_lone_nodes_kept(tmp_path):
    (tmp_path / "e.txt").write_text("1 2\n2 1\n3 3\n7\n007 1\n")
    graph = km.network(tmp_path / "e.txt")
    assert (len(graph), graph.edges, len(graph.warnings)) == (5, 2, 2)


@pytest.mark.parametrize("blank", [None, np.nan, pd.NA, pd.NaT, "", " ", "nan", "None"], ids=repr)
@pytest.mark.parametrize("names", ["abcd", (1, 2, 3, 4)])
def test_a_blank_name_links_no_strangers(blank, names):
    a, b, c, d = names
    rows = [(a, b), (c, blank), (blank, d)]
    for source in (rows, pd.DataFrame(rows), pd.DataFrame(rows).convert_dtypes()):
        with pytest.raises(km.InputError, match=r"name is missing in row 1 of the edges.*in 1 more"):
            km.network(source)
    if blank is not None:
        with pytest.raises(km.InputError, match="missing value"):
            km.network(nx.Graph(rows))


@pytest.mark.parametrize("mark", ",;\t")
@pytest.mark.parametrize("row", [",c", "c,,2", ',"c"', "c,NA", "nan,c", "c,None", "c,#N/A", "c, #N/A"])
def test_a_blank_name_in_a_file_names_its_line(tmp_path, mark, row):
    (tmp_path / "e.csv").write_text(f'a,b\nb,"NA"\n{row}\nb,c\nc,d\nlone\n'.replace(",", mark))
    with pytest.raises(km.InputError, match="line 3: a node's name is missing"):
        km.network(tmp_path / "e.csv")


@pytest.mark.parametrize("mark", ",;\t")
@pytest.mark.parametrize("row", ["d,", "d,,", '"d",""'])
def test_a_name_with_a_blank_after_it_is_a_lone_node(tmp_path, mark, row):
    (tmp_path / "e.csv").write_text(f"a,b\n{row}\nb,c\ne,\n".replace(",", mark))
    graph = km.network(tmp_path / "e.csv")
    assert (len(graph), graph.edges) == (5, 2) and "line 2 and 1 more" in graph.warnings[0]


def test_what_may_be_a_name_or_mark_a_missing_one_is_warned_of(tmp_path):
    (tmp_path / "e.csv").write_text("NA;EU;0,5\nEU;AS;1.5\nNA;AS;2\n")
    graph = km.network(tmp_path / "e.csv")
    assert graph.nodes == ["NA", "EU", "AS"] and graph.mean_strength == pytest.approx(8 / 3)
    for one in (graph, *(km.network([("a", mark), ("b", mark)]) for mark in ("NA", "?", "unknown"))):
        assert "links strangers" in one.warnings[0]
    (tmp_path / "e.csv").write_text('"ZA","BW"\n"ZA",NA\n')
    with pytest.raises(km.InputError, match="line 2: a node's name is missing"):
        km.network(tmp_path / "e.csv")


def test_a_heading_says_which_column_is_which(tmp_path):
    (tmp_path / "e.csv").write_text("Our survey\n\nType,Target,Source,Weight\nhome,2.0,1,3\nwork,3,2,0.5\nx,x4,3,1\n")
    graph = km.network(tmp_path / "e.csv", directed=True)
    assert edges_of(graph) == {("1", "2"): 3, ("2", "3"): 0.5, ("3", "x4"): 1} and "`x4`" in graph.warnings[0]
    (tmp_path / "e.csv").write_text("from,to,time\n1,2,1700000000\n")
    assert not km.network(tmp_path / "e.csv").weighted
    (tmp_path / "e.csv").write_text("node1,node2\nnode2,node3\n")
    assert km.network(tmp_path / "e.csv").edges == 2


@pytest.mark.parametrize(
    ("text", "told"),
    [
        ("", "no edges"),
        ("1 2 1\n2 3 -1", "line 2: the weight `-1`"),
        ("1 2 1\n2 3 nan", "line 2: the weight `nan`"),
        ("1 2 1\n2 3", "line 2: some edges have a weight"),
        ("1 2 3 4", "4 fields"),
        ("1,2\n,3", "name is missing"),
        ("1 1", "no edge between two nodes"),
    ],
)
def test_a_bad_edge_list_names_its_line(tmp_path, text, told):
    (tmp_path / "e.txt").write_text(text)
    with pytest.raises(km.InputError, match=told):
        km.network(tmp_path / "e.txt")


@pytest.mark.parametrize(
    ("model", "more", "told"),
    [
        (SIR.set(N=50), {}, "50 people, but the network has 10 nodes"),
        (SIR, {"start": {11: "I"}}, "no node 11"),
        (SIR, {"start": {1: "I", 2: "I"}}, r"but `I\(0\)` is 1"),
        (SIR, {"start": {1: "J"}}, "not a compartment"),
        (SIR, {"method": "leap"}, "cannot leap"),
        (km.parse("S -> I : S*I\n-> S : 1\nS(0) = 10"), {}, "fixed set of nodes"),
        (km.parse("S -> I : S*I^2\nI -> S : I\nS(0) = 9\nI(0) = 1"), {}, "pairs of neighbours"),
    ],
)
def test_what_a_network_cannot_do_is_told(model, more, told):
    with pytest.raises(km.InputError, match=told):
        km.ensemble(model, network=nx.cycle_graph(10), **more)


def test_rewiring_a_ring_brings_on_waves():
    model = km.parse("S -> I : S*I/N\nI -> R after 4\nR -> S after 9\nN = 4000\nS(0) = N - 40\nI(0) = 40")
    swings = []
    for rewired in (0.01, 0.9):
        ring = nx.watts_strogatz_graph(4000, 6, rewired, seed=1)
        late = km.ensemble(model, 250, runs=1, seed=1, network=ring)["I"][0, 150:]
        swings.append(late.std() / late.mean())
    assert swings[0] < 0.3 and swings[1] > 0.6


@pytest.mark.parametrize("directed", [False, True])
def test_a_network_lists_each_edge_once(directed):
    rows = [("a", "b", 2.0), ("c", "b", 0.5), ("a", "c", 1.0)]
    table = km.network(rows, directed=directed).to_pandas()
    ends = tuple if directed else frozenset
    assert len(table) == 3
    assert {(ends(row[:2]), row[2]) for row in table.to_numpy()} == {(ends(row[:2]), row[2]) for row in rows}


@pytest.mark.parametrize(
    ("text", "told"),
    [
        ("a;b;1,5\nb;c;1.200\n", "line 2: some weights have a decimal comma and some a point"),
        ("1;2\n2;1.000\n", r"`1\.000` of .* may be 1 or 1000"),
        ("target,weight\na,1.5\nb,2\n", "only one end"),
    ],
)
def test_an_ambiguous_edge_list_is_refused(tmp_path, text, told):
    (tmp_path / "e.csv").write_text(text)
    with pytest.raises(km.InputError, match=told):
        km.network(tmp_path / "e.csv")


def test_what_cannot_be_seen_in_a_name_makes_no_second_node(tmp_path):
    (tmp_path / "e.csv").write_text('\x1b[32mAnn\x1b[0m,Bob\nBob\u200b,"NA"\n"NA",Ann\n', "utf-8")
    assert km.network(tmp_path / "e.csv").nodes == ["Ann", "Bob", "NA"]
