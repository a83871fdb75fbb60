"""docs/oracles.md stays true."""

import re

from livepath_oracle.static.catalog import ORACLES
from tests.support.manual import DOCS, follow

PAGE = (DOCS / "oracles.md").read_text()
NAMES = list(ORACLES)
WITH_LANDMARKS = NAMES[NAMES.index("thorup-zwick") : NAMES.index("recursive-stored") + 1]


def test_the_examples_run_and_print_what_the_page_shows(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "roads.csv").write_text("from,to,cost\na,b,1\nb,c,2\nc,d,3\n")
    assert follow(DOCS / "oracles.md") == 2
    assert "treemap" in (tmp_path / "oracles.svg").read_text()


def test_every_oracle_is_listed_with_its_direction_and_its_options():
    section = PAGE.split("\n## The oracles\n")[1].split("\n## ")[0]
    rows = [line.split("|") for line in section.splitlines() if line.startswith("| `")]
    listed = {name: row for row in rows for name in re.findall(r"`(.*?)`", row[1])}
    assert list(listed) == list(ORACLES)
    for name, row in listed.items():
        assert (row[3].strip() == "yes") == ORACLES[name].load().takes_directed
        options = dict(re.findall(r"`(\w+)=?(\d?)`", row[4]))
        assert int(options.get("k", 0)) == (ORACLES[name].k or 0)
        shared = {"alpha", "seed"} if name in WITH_LANDMARKS else set()
        assert options.keys() | shared == set(ORACLES[name].option_names())
