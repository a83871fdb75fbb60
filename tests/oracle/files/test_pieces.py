"""What is read, counted and written depends neither on the budget nor on the size of a piece."""

import gzip
import io
import itertools
import lzma
import mmap
import random

import networkx as nx
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from livepath_oracle.errors import InvalidInputError
from livepath_oracle.files.census import take_census
from livepath_oracle.files.columns import long_lines
from livepath_oracle.files.formats import parquet, xlsx, xml_document
from livepath_oracle.files.options import Options
from livepath_oracle.files.read import read_graph
from livepath_oracle.files.text import lines as text_lines
from livepath_oracle.files.write import EdgeColumns, write_csv, write_parquet
from livepath_oracle.memory import arrays, budget
from tests.oracle.files.test_formats import GRAPHML, KEY, WRITERS
from tests.support.graph_files import listed


@pytest.fixture
def shrink(monkeypatch, tmp_path):
    """Once called, every array lies in a scratch file, and a piece has about this many elements."""

    def shrink(size):
        least = budget.Budget(budget.LEAST_BYTES, tmp_path)
        least.share_bytes = 0
        monkeypatch.setattr(budget, "current", least)
        monkeypatch.setattr(arrays, "_LARGE_BYTES", 8)
        monkeypatch.setattr(arrays, "_FILL_BYTES", mmap.PAGESIZE)
        monkeypatch.setattr(arrays, "PIECE", size)
        monkeypatch.setattr(parquet, "BATCH_ROWS", size)
        monkeypatch.setattr(long_lines, "PART_BYTES", size)
        monkeypatch.setattr(text_lines, "BLOCK_BYTES", 5 * size)
        monkeypatch.setattr(xml_document, "CHUNK_BYTES", 5 * size)
        monkeypatch.setattr(xlsx, "BLOCK_BYTES", 5 * size)
        monkeypatch.setattr(text_lines, "MAX_COMMENT_BYTES", 100_000)

    return shrink


def written(writer, named=False, directed=False):
    draw = random.Random(1)
    graph = nx.convert_node_labels_to_integers(nx.gnm_random_graph(25, 70, 1, directed), 1)
    for edge in graph.edges.values():
        edge["weight"] = draw.choice([1.0, 2.5, draw.random()])
    if named:
        graph = nx.relabel_nodes(graph, lambda vertex: f"é{vertex}" if vertex % 3 else vertex)
    writer(graph, file := io.BytesIO())
    return file.getvalue()


def table(columns, names=("from", "to", "w")):
    pq.write_table(pa.table(columns, names=names), file := io.BytesIO(), row_group_size=8)
    return file.getvalue()


def lines(form, count=30):
    return "".join(form.format(row, row * 7 % 11 + 1, row % 4 + 1) for row in range(count))


ROW = " ".join(map(str, range(1, 21)))
EDGES = lines('<edge source="{1}" target="v{2}"><data key="k">{0}</data></edge>\n')
CATEGORIES = pa.array([f"v{row % 9}" for row in range(30)]).dictionary_encode()
# Each with a part of what must be said of it.
FILES = {
    **{name: (written(writer), "") for name, writer in WRITERS.items()},
    "labels.net": (written(nx.write_pajek, named=True, directed=True), "labels"),
    "names.graphml": (written(nx.write_graphml, named=True, directed=True), ""),
    "labels.gml": (written(WRITERS["gml"], named=True, directed=True), "labels"),
    "strings.gml": ('graph [ edge [ note "a\nb\n\nc" source 1\ntarget\n2 ] ]', "has no weights"),
    "packed.parquet": (gzip.compress(written(WRITERS["parquet"])), "gzip"),
    "numbers": (written(nx.write_weighted_edgelist), ""),
    "names": (written(nx.write_weighted_edgelist, named=True), ""),
    "types": ("from,to,w,type\n" + lines("{1},{2},1,Directed\n{0},x,2,Undirected\n"), ""),
    "sides": ("% bip weighted\n" + lines("{1} {2} {0}\n"), "11 was added"),
    "sides.mtx": (
        "%%MatrixMarket matrix coordinate real general\n12 4 30\n" + lines("{1} {2} 1\n"),
        "12 was",
    ),
    "lists.net": (
        f"*Vertices 20\n*Edgeslist\n{ROW}\n% x y\n7 {ROW}\n*Matrix\n" + f"{ROW}\n" * 20,
        "",
    ),
    "twins.net": ("*Vertices 21\n" + ROW.replace(" ", "\n") + "\n21 a\n*Arcs\n1 2 3\n", "no label"),
    "stray": (lines("{1} {2} 1\n") + "5 Total 1\nSum 5 1\n", "'Sum' were read as names"),
    "counts": ("11 30 1\n" + lines("{1} {2} 1\n"), "counts vertices"),
    "index": (lines("{0} {1} {2}\n"), "count the rows"),
    "header": ("von nach 1\n" + lines("v{1} v{2} 1\n"), "touches no other"),
    "thousands": (lines("{1};{2};1\n") + "2;1.000;1\n", "between its thousands"),
    "late.gr": ("p sp 9 1\n" + f"c {'x' * 2000}\n" * 60 + "a 1 10 1\n", "line 62: the target"),
    "lone.graph": (f"21 20 1\n{'2 1 ' * 20}3\n", "line 2: the last neighbour"),
    "up.graph": (f"21 20\n\n{ROW}\n" + "2\n" * 18, "only vertex 2 lists the one to 1;"),
    "down.graph": (f"21 20\n{ROW}\n" + "1\n" * 20, "only vertex 21 lists the one to 1;"),
    "categorical.parquet": (table([CATEGORIES, CATEGORIES[::-1], range(30)]), "'v0', 'v2'"),
    "late.parquet": (table([range(30), [1] * 29 + [None], range(30)]), "'to', row 30"),
    "late.graphml": (
        GRAPHML % (KEY % "weight", EDGES + "<edge/>\n<edge/><"),
        "line 34: the source",
    ),
}


def outcome(path):
    try:
        file = read_graph(path, Options(directed=True, weighted=True))
    except InvalidInputError as error:
        return str(error), None
    censuses = [take_census(file, directed=directed) for directed in (False, True)]
    return (listed(file.edges), *file[1:], censuses), arrays.is_on_disk(file.edges.sources)


@pytest.mark.parametrize("size", [1, 7])
@pytest.mark.parametrize("name", FILES)
def test_file_reads_the_same_in_tiny_pieces_on_disk(tmp_path, shrink, name, size):
    content, said = FILES[name]
    path = tmp_path / (name if "." in name else f"g.{name}")
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    whole, _ = outcome(path)
    assert said in str(whole) if said else not isinstance(whole, str)
    shrink(size if len(content) < 100_000 else 1000)
    assert outcome(path) == (whole, None if isinstance(whole, str) else True)


def parquet_of(ids, **layout):
    pq.write_table(pa.table({"from": ids, "to": ids[::-1]}), file := io.BytesIO(), **layout)
    return file.getvalue()


NAMES = pa.array(np.char.add("a rather long name ", np.arange(20_000).astype(str)))
SMALL_PAGES = {"data_page_size": 9000, "dictionary_pagesize_limit": 9000}


@pytest.mark.parametrize(
    ("save", "cause"),
    [
        (lambda: parquet_of(NAMES, **SMALL_PAGES), None),
        (lambda: parquet_of(NAMES, data_page_version="2.0", **SMALL_PAGES), None),
        (lambda: gzip.compress(parquet_of(NAMES, write_page_checksum=True, **SMALL_PAGES)), None),
        (lambda: parquet_of(NAMES, use_dictionary=False), "its large pages take 1MiB"),
        (lambda: parquet_of(NAMES.dictionary_encode(), **SMALL_PAGES), "its large pages"),
        (lambda: parquet_of(NAMES, row_group_size=20), "its many row groups"),
        (lambda: lzma.compress(lines("{0} {1}\n", 20_000).encode(), preset=0), None),
        (lambda: lzma.compress(lines("{0} {1}\n", 20_000).encode(), preset=2), "xz window"),
    ],
)
def test_file_whose_pieces_outgrow_the_budget_is_refused(monkeypatch, tmp_path, save, cause):
    (path := tmp_path / "graph").write_bytes(save())
    whole = listed(read_graph(path, Options()).edges)
    assert len(whole) == 20_000
    monkeypatch.setattr(budget, "current", budget.Budget(budget.LEAST_BYTES, tmp_path))
    budget.current.work_bytes = budget.MIB
    if cause:
        with pytest.raises(InvalidInputError, match=cause):
            read_graph(path, Options())
    else:
        assert listed(read_graph(path, Options()).edges) == whole


def test_damaged_page_is_an_error_of_input_under_a_budget(monkeypatch, tmp_path):
    monkeypatch.setattr(budget, "current", budget.Budget(budget.LEAST_BYTES, tmp_path))
    content, refused = parquet_of(NAMES[:50]), 0
    for at, byte in itertools.product(range(4, 24), (0, 0x18, 0x1C, 0x7F, 0xFF)):
        (path := tmp_path / "graph").write_bytes(content[:at] + bytes([byte]) + content[at + 1 :])
        try:
            read_graph(path, Options())
        except InvalidInputError:
            refused += 1
    assert refused > 50


def test_graphml_refuses_an_endless_tag_but_not_long_text(monkeypatch, tmp_path):
    monkeypatch.setattr(xml_document, "CHUNK_BYTES", 100)
    monkeypatch.setattr(xml_document, "MAX_TAG_BYTES", 1000)
    path, long = tmp_path / "graph", "x" * 5000
    path.write_text(GRAPHML % ("", f'{EDGES}<node id="a"><data key="i">{long}</data></node>'))
    assert read_graph(path, Options()).listed == 30
    path.write_text(GRAPHML % ("", f'{EDGES}<node id="a" image="{long}"/>'))
    with pytest.raises(InvalidInputError, match="line 33: a tag or comment here has over 1,000"):
        read_graph(path, Options())


@pytest.mark.parametrize("last", ["20", "=x"])
def test_export_is_the_same_in_tiny_pieces_on_disk(shrink, last):
    def files():
        graph = (
            [ROW.split()[:9], ROW.split()[9:-1], [last]],
            [EdgeColumns([0, 19, 9], [10, 8, 18], None)],
        )
        write_csv(plain := io.BytesIO(), *graph, weighted=False)
        write_parquet(binary := io.BytesIO(), *graph, directed=False, weighted=False)
        return plain.getvalue(), pq.read_table(binary).to_pydict()

    whole = files()
    assert whole[1]["target"] == ([11, 9, 19] if last == "20" else ["11", "9", "19"])
    shrink(3)
    assert files() == whole
