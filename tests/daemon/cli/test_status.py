import json
import signal
import subprocess
from contextlib import contextmanager

from tests.support.daemon import COMMAND, Daemon, environment


@contextmanager
def watching(daemon, *flags):
    command = [*COMMAND, "status", "--watch", "--server", daemon.address, "--timeout", "1", *flags]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, env=environment(), text=True, **pipes) as watch:
        try:
            yield watch
            watch.send_signal(signal.SIGINT)
            assert watch.wait(30) == 0
        finally:
            watch.kill()


def test_watch_shows_rate_lag_buffer_and_index_and_outlasts_a_restart(tmp_path):
    with Daemon(tmp_path) as daemon:
        daemon.client.write(("insert", i // 3, i + 1) for i in range(500))
        daemon.client.rebuild()
        with watching(daemon) as text, watching(daemon, "--json") as as_json:
            heading, row = (text.stdout.readline().split(maxsplit=6) for _ in range(2))
            assert heading[:4] == ["time", "records/s", "lag", "buffered"]
            assert row[1:5] + row[6:] == ["0", "0", "0", "500", "all on\n"]

            rows = map(json.loads, as_json.stdout)
            assert next(rows)["trees"] == daemon.metric("livepath_trees") > 0
            daemon.client.write([("insert", 0, 1)] * 40)
            moved = next(row for row in rows if row["records_per_second"])
            assert 0 < moved["records_per_second"] <= 40

            daemon.stop()
            assert as_json.stderr.readline().startswith("livepath: ")
            with Daemon(tmp_path, "--listen", daemon.address) as again:
                again.client.insert("a", "b")
                assert any(row["edges"] == 501 for row in rows)
