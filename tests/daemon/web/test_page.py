"""The page, in a real Chromium against real daemons."""

import json
import os
import random
import re
import subprocess
import sys
from itertools import combinations, islice, pairwise
from urllib.parse import parse_qs, urlencode, urlsplit

import networkx as nx
import pytest
from playwright.sync_api import expect

from tests.support.browser import running_browser
from tests.support.daemon import Daemon, environment, eventually
from tests.support.web import HTTP, SERVICE, inserts

SQUARE = inserts(("a", "b", 1, "paid"), ("b", "d", 1.5, "lent"))
SQUARE += inserts(("a", "c", 2, "paid"), ("c", "d", 3, "paid"))
WIDE, NARROW = {"width": 1280, "height": 800}, {"width": 360, "height": 740}

# What a viewer sees: each vertex's box, and each link's labels and the vertices at its two ends.
SEEN = """() => {
  const vertices = [...document.querySelectorAll(".vertex")]
    .map((one) => ({ id: one.textContent, box: one.getBoundingClientRect().toJSON() }));
  const touched = (line, length) => {
    const { x, y } = line.getPointAtLength(length).matrixTransform(line.getScreenCTM());
    const gap = ({ box }) => Math.hypot(
      Math.max(box.left - x, x - box.right, 0), Math.max(box.top - y, y - box.bottom, 0));
    return vertices.filter((one) => gap(one) < 12).map((one) => one.id).join();
  };
  const links = [...document.querySelectorAll(".link")].map((link) => {
    const line = link.querySelector("path");
    const sign = link.querySelector("polygon").points.length ? ">" : "-";
    const words = [...link.querySelectorAll("text")].map((one) => one.textContent);
    const marks = ["added", "gone", "reweighted"].filter((one) => link.classList.contains(one));
    const ends = [touched(line, 0), sign, touched(line, line.getTotalLength())];
    return [...ends, ...words, ...marks].filter(Boolean).join(" ");
  });
  return { vertices, links };
}"""
# Go live until the answer changes, and pause again, so that its marks stay however slow we are.
ONE_STEP = """() => {
  const live = document.querySelector("#follow");
  const pause = new MutationObserver(() => (live.click(), pause.disconnect()));
  pause.observe(document.querySelector("#changes"), { childList: true });
  live.click();
}"""


@pytest.fixture(scope="module")
def tab():
    expect.set_options(timeout=60_000)
    with running_browser() as browser:
        clipboard = ["clipboard-read", "clipboard-write"]
        yield browser.new_page(reduced_motion="reduce", permissions=clipboard)


@pytest.fixture
def page(tab):
    """No test may make the page throw, or break its policy of fetching from the daemon alone."""
    faults = []

    def note(fault):
        if isinstance(fault, Exception) or "Content Security Policy" in fault.text:
            faults.append(fault)

    tab.set_viewport_size(WIDE)
    for event in ("pageerror", "console"):
        tab.on(event, note)
    yield tab
    for event in ("pageerror", "console"):
        tab.remove_listener(event, note)
    tab.goto("about:blank")
    assert faults == []


def visit(page, daemon, **question):
    page.goto(f"http://{daemon.http_address}/?{urlencode(question, doseq=True)}")


def says(page, sentence):
    expect(page.locator("#headline")).to_have_text(sentence)


def links(page):
    return set(page.evaluate(SEEN)["links"])


def asked(page):
    return parse_qs(urlsplit(page.url).query)


def vertex(page, id):
    return page.locator("#picture").get_by_role("button", name=id, exact=True)


def assert_nothing_overlaps(page):
    boxes = [one["box"] for one in page.evaluate(SEEN)["vertices"]]
    for a, b in combinations(boxes, 2):
        beside = a["right"] < b["left"] or b["right"] < a["left"]
        assert beside or a["bottom"] < b["top"] or b["bottom"] < a["top"]
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def test_two_ids_draw_their_paths_and_the_picture_follows_the_graph(page, web):
    web.client.write(SQUARE)
    visit(page, web)
    says(page, "How far is it from one vertex to another?")
    page.get_by_label("From", exact=True).fill("a")
    page.get_by_label("To", exact=True).fill("d")
    page.keyboard.press("Enter")
    says(page, "The distance from a to d is 2.5.")
    assert links(page) == {"a > b 1 paid", "b > d 1.5 lent", "a > c 2 paid", "c > d 3 paid"}
    assert asked(page) == {"source": ["a"], "target": ["d"]}

    page.get_by_label("Live").uncheck()
    delete = {"op": "delete", "source": "b", "target": "d", "type": "lent"}
    web.client.write([delete, *inserts(("c", "d", 4, "paid"), ("a", "d", 9), ("x", "y", 1))])
    expect(page.locator("#edge-count")).to_have_text("5")
    says(page, "The distance from a to d is 2.5.")
    page.evaluate(ONE_STEP)
    says(page, "The distance from a to d is 6.")
    assert links(page) == {
        "a > b gone",
        "b > d gone",
        "a > c 2 paid",
        "c > d 3 → 4 paid reweighted",
        "a > d 9 added",
    }
    expect(page.locator("#changes li")).to_contain_text(["Distance 2.5 → 6"])
    expect(page.locator("#vertex-count")).to_have_text("6")
    expect(page.locator("#lag")).to_have_text("0")
    expect(page.locator("#window")).to_have_text(re.compile(r"30 d .*20\d\d-\d\d-\d\d \d\d:"))
    page.get_by_label("Live").check()
    rate, elsewhere = page.locator("#rate"), inserts(("x", "y", 1))
    eventually(lambda: web.client.write(elsewhere) and re.match("[1-9]", rate.text_content()))
    expect(vertex(page, "b")).to_have_count(0)  # the marks pass
    assert links(page) == {"a > c 2 paid", "c > d 4 paid", "a > d 9"}


@pytest.mark.parametrize("screen", [WIDE, NARROW], ids=["wide", "narrow"])
def test_tangled_paths_are_those_of_networkx_and_no_vertex_hides_another(page, web, screen):
    draw, graph = random.Random(2), nx.gnm_random_graph(12, 26, 3)
    edges = {}
    for ends in graph.edges:
        graph.edges[ends]["weight"] = weight = draw.randrange(1000, 9000) / 1000
        edges[frozenset(ends)] = *draw.sample(ends, 2), weight
    web.client.write(inserts(*edges.values()))
    page.set_viewport_size(screen)
    visit(page, web, source=0, target=11, direction="any", limit=25)
    expect(page.locator("#routes li")).to_have_count(25)
    paths = islice(nx.shortest_simple_paths(graph, 0, 11, "weight"), 25)
    used = {edges[frozenset(step)] for path in paths for step in pairwise(path)}
    assert links(page) == {f"{source} > {target} {weight:g}" for source, target, weight in used}
    assert_nothing_overlaps(page)
    visit(page, web, source=0, direction="any")
    says(page, "The 10 vertices nearest to 0.")
    assert_nothing_overlaps(page)


def test_a_long_path_is_folded_until_every_vertex_is_asked_for(page, web):
    web.client.write(inserts(*((at, at + 1, 2) for at in range(200))))
    visit(page, web, source=0, target=200)
    says(page, "The distance from 0 to 200 is 400.")
    assert links(page) == {"0 > 200 400 200 edges"}
    page.get_by_label("Show every vertex").check()
    assert links(page) == {f"{at} > {at + 1} 2" for at in range(200)}
    assert_nothing_overlaps(page)


def test_the_keyboard_alone_routes_around_a_vertex_and_shows_its_nearest(page, web):
    def reach(control):
        for _ in range(40):
            if control.evaluate("(one) => one === document.activeElement"):
                return page.keyboard.press("Enter")
            page.keyboard.press("Tab")
        pytest.fail(f"Tab does not lead to {control}")

    web.client.write(SQUARE)
    visit(page, web, source="a", target="d")
    reach(vertex(page, "b"))
    page.keyboard.press("Escape")
    expect(vertex(page, "b")).to_be_focused()
    page.keyboard.press("Enter")
    reach(page.get_by_role("button", name="Route around it"))
    says(page, "The distance from a to d is 5.")
    assert asked(page)["avoid"] == ["b"]
    reach(vertex(page, "a"))
    reach(page.get_by_role("button", name="Show its nearest"))
    says(page, "The 3 vertices nearest to a.")
    assert links(page) == {"a > b 1", "a > c 2", "a > d 5"}
    page.go_back()
    reach(page.get_by_role("button", name="Stop avoiding b"))
    says(page, "The distance from a to d is 2.5.")


@pytest.mark.parametrize("screen", [WIDE, NARROW], ids=["wide", "narrow"])
def test_the_latest_cycles_are_listed_and_a_click_draws_one(page, web, screen):
    page.set_viewport_size(screen)
    page.mouse.move(0, 0)
    web.client.write(SQUARE)
    visit(page, web)
    says(page, "How far is it from one vertex to another?")
    ring = [f"account {at}" for at in range(12)]
    web.client.write(inserts(*((*step, 1) for step in pairwise([*ring, ring[0]]))))
    web.client.write(inserts(("b", "a", 7, "back"), ("d", "c", 8, "back")))
    listed = page.locator("#cycles button")
    expect(listed.nth(0)).to_have_text("2d → c → d")
    expect(listed.nth(1)).to_have_text("2b → a → b")
    listed.nth(1).click()
    says(page, "The edge from b to a closed a cycle of 2 edges.")
    assert links(page) == {"b > a 7 back added", "a > b 1 paid"}
    listed.nth(2).click()
    page.reload()
    says(page, "The edge from account 11 to account 0 closed a cycle of 12 edges.")
    steps = {f"{source} > {target} 1" for source, target in pairwise(ring)}
    assert links(page) == steps | {"account 11 > account 0 1 added"}
    assert_nothing_overlaps(page)
    visit(page, web, cycle="7:7")
    says(page, "That cycle is not among the latest.")


def test_options_change_the_answer_and_each_lack_of_one_has_its_sentence(page, web):
    visit(page, web)
    says(page, "The graph is empty.")
    web.client.write(SQUARE)
    page.get_by_role("button", name="Random pair").click()
    says(page, re.compile(r"The distance from [abc] to [bcd] is [\d.]+\."))
    visit(page, web, source="d", target="a")
    says(page, "There is no path from d to a.")
    page.get_by_label("Direction").select_option("backward")
    says(page, "The distance from d to a is 2.5.")
    page.get_by_role("button", name="paid").click()
    says(page, "The distance from d to a is 5.")
    page.get_by_label("Mode").select_option("fast")
    page.get_by_label("Max distance").fill("4.5")
    page.keyboard.press("Enter")
    says(page, "No path from d to a is within the limits.")
    page.reload()
    says(page, "No path from d to a is within the limits.")
    expect(page.get_by_role("button", name="paid")).to_have_attribute("aria-pressed", "true")
    expect(page.get_by_label("Mode")).to_have_value("fast")
    visit(page, web, source="a", target="D")
    says(page, "The graph has no vertex “D”.")
    visit(page, web, source="a", target="d", limit="many")
    says(page, "The daemon refused this question.")
    expect(page.locator("#detail")).to_have_text("Limit cannot be 'many'.")


def test_ids_are_text_and_the_curl_and_the_python_give_the_page_s_answer(page, web):
    ids = ["<img src=x> 'a' \"b\"", "__proto__", "007", "w" * 1024, " $HOME `x`\n\\ \u202e é&#🙂"]
    web.client.write(inserts(*((*step, 1, "<b>&amp;") for step in pairwise(ids))))
    visit(page, web, source=ids[0], target=ids[-1], types="<b>&amp;", avoid="'", max_hops=9)
    shown = [*ids[:-1], " $HOME `x`\\u000a\\ \\u202e é&#🙂"]
    expect(page.locator(".vertex")).to_have_count(len(ids))
    assert links(page) == {f"{a} > {b} 1 <b>&amp;" for a, b in pairwise(shown)}
    expect(page.locator("main img")).to_have_count(0)
    assert_nothing_overlaps(page)
    page.get_by_role("button", name="Find paths").click()  # though no field can hold a newline
    assert asked(page)["target"] == [ids[-1]]

    page.get_by_role("button", name="Copy the curl").click()
    expect(page.get_by_text("Copied")).to_be_visible()
    curl = page.evaluate("navigator.clipboard.readText()")
    printed = subprocess.check_output(curl, shell=True, env=environment({"no_proxy": "*"}))
    assert [route["vertices"] for route in json.loads(printed)["routes"]] == [ids]
    python = [sys.executable, "-X", "utf8", "-c", page.locator("#python").text_content()]
    assert subprocess.check_output(python).decode() == f"4.0 {ids}\n"


def test_the_page_is_light_or_dark_as_the_screen_is(page, web):
    def brightness(name):
        colour = page.evaluate(f"getComputedStyle(document.body).{name}")
        return sum(map(int, re.findall(r"\d+", colour))) / 3

    visit(page, web)
    assert brightness("backgroundColor") > 200 > 60 > brightness("color")
    page.emulate_media(color_scheme="dark")
    assert brightness("color") > 200 > 60 > brightness("backgroundColor")


def test_a_page_of_another_site_can_neither_read_nor_write(page, web):
    port = web.http_address.partition(":")[2]
    attempts = """async ([daemon, write]) => {
      const body = JSON.stringify({events: [{op: 1, source: "a", target: "b", weight: 1}]});
      const json = {method: "POST", body, headers: {"Content-Type": "application/json"}};
      const tries = [["/v1/status", {}], [write, json], [write, {...json, mode: "no-cors"}]];
      return Promise.all(tries.map(([path, how]) =>
        fetch(daemon + path, how).then((response) => response.ok, () => false)));
    }"""
    # The metrics' port serves as the other site, since its pages forbid no script.
    page.goto(f"http://{web.metrics_address}/healthz")
    assert page.evaluate(attempts, [f"http://{web.http_address}", SERVICE + "Write"]) == [False] * 3
    page.goto(f"http://other.example:{port}/")  # a name that has been pointed at the daemon
    assert page.evaluate(attempts, ["", SERVICE + "Write"]) == [False] * 3
    assert web.client.status().edges == 0
    page.goto(f"http://graph.example:{port}/")
    assert page.evaluate(attempts, ["", SERVICE + "Write"]) == [True, True, False]


def test_a_missing_token_and_a_daemon_that_starts_or_is_gone_each_get_a_sentence(page, tmp_path):
    def enter(token):
        page.get_by_label("Token").fill(token)
        page.keyboard.press("Enter")

    trouble = page.get_by_role("alert")
    os.mkfifo(graph := tmp_path / "edges.txt")  # the daemon is starting until this is written
    token = {"LIVEPATH_READ_TOKEN": "secret"}
    with Daemon(tmp_path / "data", HTTP, f"--graph={graph}", ready=False, env=token) as daemon:
        visit(page, daemon, source="c", target="a")
        expect(trouble).to_have_text("This daemon needs a token.")
        enter("wrong")
        expect(trouble).to_have_text("The daemon does not know that token.")
        enter("secret")
        expect(trouble).to_contain_text("The daemon is starting.")
        graph.write_text("a b\nb c\n")
        daemon.wait_until_ready()
        says(page, "The distance from c to a is 2.")
        assert links(page) == {"c - b", "b - a"}
        expect(trouble).to_be_hidden()
        expect(page.locator("#window")).to_be_hidden()
        expect(page.get_by_text("Latest cycles")).to_be_hidden()
        page.reload()
        says(page, "The distance from c to a is 2.")
        assert "secret" not in page.url + page.content()
        variables = environment({"LIVEPATH_TOKEN": "secret", "no_proxy": "*"})
        curl, python = (page.locator(name).text_content() for name in ("#curl", "#python"))
        assert b'["c","b","a"]' in subprocess.check_output(curl, shell=True, env=variables)
        printed = subprocess.check_output([sys.executable, "-c", python], env=variables)
        assert printed == b"2.0 ['c', 'b', 'a']\n"
    expect(trouble).to_contain_text("The daemon does not answer.")
