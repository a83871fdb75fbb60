import numpy as np

from livepath_daemon.backup.make import make_backup
from livepath_daemon.backup.places import place_at
from livepath_daemon.backup.restore import restore_backup
from tests.support.daemon import Daemon, eventually, livepath
from tests.support.roads import Roads


def assert_exact_from_labels(daemon, roads):
    eventually(lambda: daemon.client.status().road_labels)
    client, ids, truth = daemon.client, np.array(roads.ids), roads.truth()
    searches = daemon.metric("livepath_answers_total", step="search")
    assert client.matrix(roads.ids[::5], roads.ids).distances.tolist() == truth[::5].tolist()
    pairs = np.random.default_rng(0).integers(len(ids), size=(2, 30))
    assert client.distances(*ids[pairs].tolist()).distances.tolist() == truth[*pairs].tolist()
    for (source, target), far in zip(ids[pairs].T.tolist(), truth[*pairs], strict=True):
        assert client.distance(source, target).distance == far
        if far < np.inf:
            assert roads.length_of(client.path(source, target).vertices, source, target) == far
    assert daemon.metric("livepath_answers_total", step="search") == searches
    assert daemon.metric("livepath_road_labels_on") == 1
    assert daemon.metric("livepath_size_bytes", part="roads") > 0


def test_labels_follow_traffic_with_no_rebuild_and_outlast_a_restore_and_a_kill(tmp_path):
    roads, file, data = Roads(22, directed=True, weighted=True), tmp_path / "roads", tmp_path / "d"
    file.write_text("".join(f"{a} {b} {weight}\n" for (a, b), weight in roads.edges.items()))
    with Daemon(data, "--graph", file, "--directed", "--weighted") as daemon:
        assert "with road labels of" in daemon.log()
        assert_exact_from_labels(daemon, roads)
        roads.edges["v15", "v400"] = 0.5
        daemon.client.insert("v15", "v400", 0.5)
        assert daemon.client.distance("v15", "v400").distance == 0.5
        roads.edges = {pair: 20 - weight for pair, weight in roads.edges.items()}
        daemon.client.write(("insert", *pair, weight) for pair, weight in roads.edges.items())
        assert_exact_from_labels(daemon, roads)
        assert daemon.client.status().generation == 1
        daemon.client.rebuild()
        make_backup(data, backups := place_at(str(tmp_path / "backups")), lambda *_: None)

    restore_backup(backups, data := tmp_path / "restored", lambda *_: None)
    with Daemon(data, "--static", "treemap") as daemon:
        printed = livepath("status", "--server", daemon.address).stdout
        assert "road labels       on" in printed
        assert "treemap answers" in printed
        del roads.edges["v15", "v400"]
        daemon.client.delete("v15", "v400")
        daemon.kill()

    with Daemon(data, "--static", "treemap") as daemon:
        assert_exact_from_labels(daemon, roads)
        assert (daemon.client.status().generation, daemon.metric("livepath_static_on")) == (2, 1)


def test_static_tries_labels_on_any_graph_and_says_why_one_does_not_suit(tmp_path):
    edges = np.random.default_rng(0).integers(3000, size=(40_000, 2)).tolist()
    with Daemon(tmp_path) as daemon:
        daemon.client.write(("insert", *edge) for edge in edges[:100])
        assert (daemon.client.status().static_oracle, daemon.stop()) == ("", 0)
    with Daemon(tmp_path, "--static", "treemap-compact") as daemon:
        status = daemon.client.status()
        assert (status.static_oracle, status.static_off) == ("treemap-compact", "")
        assert status.road_labels
        daemon.client.write(("insert", *edge) for edge in edges)
        daemon.client.rebuild()
        assert daemon.client.status().static_off == "the graph has no small separators"
        assert "no road labels as the graph has no small separators" in daemon.log()
        assert daemon.client.distance(*edges[0]).distance == 1
        assert daemon.metric("livepath_static_on") == 0
