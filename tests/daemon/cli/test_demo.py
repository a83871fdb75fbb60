import os
import re
import signal
import subprocess
from itertools import pairwise
from types import SimpleNamespace

import networkx as nx
import pytest

from tests.support.daemon import COMMAND, environment, eventually, livepath
from tests.support.web import fetch


@pytest.fixture
def scratch(tmp_path):
    """The demo's temporary folder, which it must leave empty."""
    (folder := tmp_path / "scratch").mkdir()
    yield folder
    assert not list(folder.iterdir())


@pytest.fixture
def demo(tmp_path, scratch):
    def demo(lines, *flags, **env):
        (file := tmp_path / "edges.txt").write_text("\n".join(lines))
        env["TMPDIR"] = scratch
        return livepath("demo", "--graph", file, "--seconds", 0.2, *flags, env=env)

    return demo


def shown_paths(output):
    found = re.findall(r"^ +(.*?) +\(distance (.*)\)$", output, re.MULTILINE)
    return [(re.split(" -[->] ", path), float(distance)) for path, distance in found]


def test_generated_graph_shows_a_detour_and_its_measurements(scratch):
    # The settings of the user's own daemon must not reach the demo's.
    env = {"TMPDIR": scratch, "LIVEPATH_KAFKA": "127.0.0.1:0", "LIVEPATH_TOPIC": "edges"}
    done = livepath("demo", "--seconds", 0.3, env=env)
    assert done.returncode == 0, done.stderr
    (before, _), (after, _) = shown_paths(done.stdout)
    assert before != after
    assert (before[0], before[-1]) == (after[0], after[-1])
    assert re.search(r"[1-9][\d,]* events .*\n +[1-9][\d,]* exact distances", done.stdout)
    assert len(re.findall(r"[1-9][\d,]* calls a second", done.stdout)) == 2
    assert re.search(r"estimate .* \d+\.\d%", done.stdout)


def test_paths_shown_are_the_shortest_in_the_users_graph(demo):
    graph = nx.relabel_nodes(nx.gnm_random_graph(30, 150, 1, directed=True), "[red]é{}".format)
    for at, edge in enumerate(graph.edges.values()):
        edge["weight"] = 1 + at * 7 % 5 / 2
    done = demo(nx.generate_edgelist(graph, data=["weight"]), "--directed", "--weighted")
    assert done.returncode == 0, done.stderr
    assert "30 vertices and 150 edges" in done.stdout
    deleted = re.search(r"Delete the edge (\S+) -> (\S+),", done.stdout).groups()
    before, after = shown_paths(done.stdout)
    assert deleted in pairwise(before[0])
    for path, distance in (before, after):
        assert nx.path_weight(graph, path, "weight") == distance
        assert nx.dijkstra_path_length(graph, path[0], path[-1]) == distance
        graph.remove_edges_from([deleted])


@pytest.mark.parametrize(
    "lines",
    [["a b"], [f"{2 * v} {2 * v + 1}" for v in range(3000)], [f"{v} {v + 1}" for v in range(500)]],
    ids=["one edge", "crumbs", "one long path"],
)
def test_graph_without_a_detour_says_so(demo, lines):
    done = demo(lines)
    assert done.returncode == 0, done.stderr
    assert "no path is left" in done.stdout
    assert max(map(len, done.stdout.splitlines()[1:])) <= 100


@pytest.mark.parametrize(("lines", "cause"), [(["1 2", "3"], "line 2"), (["1 1"], "loops")])
def test_unusable_file_is_refused_with_its_cause(demo, lines, cause):
    done = demo(lines)
    assert done.returncode == 1
    assert cause in done.stderr


@pytest.mark.parametrize(
    ("send", "number"),
    [(os.killpg, signal.SIGINT), (os.kill, signal.SIGTERM)],
    ids=["ctrl-c", "term"],
)
def test_interrupted_demo_leaves_nothing_behind(tmp_path, scratch, send, number):
    (file := tmp_path / "edges.txt").write_text("1 2\n2 3\n3 1\n")
    with subprocess.Popen(
        [*COMMAND, "demo", "--graph", file, "--seconds", "120"],
        env=environment({"TMPDIR": scratch}),
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        start_new_session=True,
    ) as demo:
        assert any("Stream" in line for line in demo.stdout)
        assert list(scratch.iterdir())
        send(demo.pid, number)
        assert "Traceback" not in demo.stdout.read()
    assert demo.returncode == 128 + number
    with pytest.raises(ProcessLookupError):
        os.killpg(demo.pid, 0)


def test_serve_prints_a_page_whose_graph_keeps_changing_until_it_is_stopped(scratch):
    command = [*COMMAND, "demo", "--serve"]
    variables = environment({"TMPDIR": scratch})
    with subprocess.Popen(command, env=variables, stdout=subprocess.PIPE, text=True) as demo:
        try:
            printed = next(line for line in demo.stdout if line.startswith("http://"))
            address, query = re.fullmatch(r"http://(.*)/(\?source=.*)\n", printed).groups()
            daemon = SimpleNamespace(http_address=address)
            assert b"<title>livepath" in fetch(daemon, f"/{query}").body
            first = fetch(daemon, f"/v1/path{query}&with_edges").json
            assert len(first["edges"]) > 1
            assert all(edge["type"] and edge["weight"] > 1 for edge in first["edges"])
            eventually(lambda: fetch(daemon, "/v1/status").json["position"] != first["position"])
        finally:
            demo.terminate()
    assert demo.returncode == 128 + signal.SIGTERM
