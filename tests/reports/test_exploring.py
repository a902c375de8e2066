"""Both reports in a real browser, against the tables that they are drawn from."""

import re
from importlib.resources import files

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.reports.firefox import CONTROL, ENTER, FIREFOX, firefox
from tests.reports.pages import HOSTILE, NETWORKS, ORDER, SIDES, number
from tests.studies import ESTIMATORS, Study, bold, only, read, save

TEMPLATES = files("bids_clustcorr._reports") / "templates"


def matrix_in(page, title, estimator="clustered", nth=0):
    return page.locator("figure", has=page.locator("h3", has_text=title)).nth(nth).locator(f"[data-matrix={estimator}]")


def hover(matrix, row, column, n):
    cells = matrix.locator(".cells")
    side = cells.bounding_box()["width"]
    cells.hover(position={"x": (column + 0.5) * side / n, "y": (row + 0.5) * side / n})


def readout(page, *names):
    """The values, once the readout gives these two names."""
    expect(page.locator("#readout .name")).to_have_text(list(names))
    return [number(text.split()[0]) for text in page.locator("#readout .value span:last-child").all_inner_texts()]


def described(row):
    i = ORDER[row]
    return f"{HOSTILE[i]} ({NETWORKS[i]}, {'left' if SIDES[i] == 'L' else 'right'})"


def stored(folder, pattern):
    return np.array([read(only(folder, pattern.format(name))).iloc[:, 1:] for name in ESTIMATORS])


@pytest.mark.parametrize(
    ("report", "title", "pattern", "precision"),
    [
        ("sub-0.html", "The three connectomes", "sub-0_ses-0*stat-{}_relmat.tsv", 0.001),
        ("group.html", "The mean connectome", "*stat-{}_desc-mean_relmat.tsv", 0.001),
        ("group.html", "Edgewise ICC(2,1): agreement", "*stat-{}_desc-icc21_relmat.tsv", 0.01),
    ],
)
def test_the_pointer_reads_the_regions_their_networks_and_the_values(
    reported, visit, report, title, pattern, precision
):
    page, tables = visit(reported.out / report), stored(reported.out, pattern)
    for row, column in [(0, 1), (3, 0), (2, 3), (1, 2), (0, 2)]:
        hover(matrix_in(page, title, "regional"), row, column, 4)
        values = readout(page, described(row), described(column))
        np.testing.assert_allclose(values, tables[:, ORDER[row], ORDER[column]], atol=0.501 * precision)
    assert page.locator("b, i").count() == 0
    page.mouse.move(0, 0)
    expect(page.locator("#readout")).to_be_empty()


def test_a_matrix_that_is_not_symmetric_is_read_by_row_and_column(reported, visit):
    page = visit(reported.out / "group.html")
    page.locator("summary", has_text="Fingerprinting").click()
    table = read(only(reported.out, "*similarity_figure.tsv")).set_index(["first", "second"])
    for row, column in [(1, 3), (3, 1), (2, 2)]:
        hover(matrix_in(page, "Fingerprinting", "regional"), row, column, 5)
        pair = f"sub-{row}", f"sub-{column}"
        np.testing.assert_allclose(
            readout(page, *pair), table.filter(like="pearson_r_").loc[pair].astype(float), atol=5.01e-4
        )
    own = read(reported.out / "group/participants.tsv").set_index("participant_id").ccc_clustered
    assert table.ccc_clustered["sub-2", "sub-2"] == pytest.approx(own["sub-2"], abs=1e-6)


def test_networks_are_read_as_their_table_has_them(reported, visit):
    page, table = visit(reported.out / "group.html"), read(reported.out / "group/networks.tsv")
    page.get_by_label("Show all estimators").check()
    page.locator("summary", has_text="Reliability by network").click()
    titles = {
        "Strength by network": "r_mean",
        "Reliability by network": "icc21_mean",
        "networks' means": "icc21_of_mean",
    }
    for title, key in titles.items():
        page.mouse.move(0, 0)
        hover(matrix_in(page, title), 1, 0, 2)
        np.testing.assert_allclose(
            readout(page, "front", NETWORKS[0]), table.query("first != second")[key], atol=5.01e-4
        )


def test_the_keyboard_alone_finds_a_region_and_walks_its_row(reported, visit):
    page, tables = visit(reported.out / "sub-1.html"), stored(reported.out, "sub-1_ses-0*stat-{}_relmat.tsv")
    section = page.locator("section").first
    matrix_in(page, "The three connectomes").focus()
    for _ in range(2):
        page.keyboard.press("Shift+Tab")
    page.keyboard.type("cerebellum LEFT")
    expect(section.locator(".edge [role=status]")).to_contain_text(f"1 of 4 found: {HOSTILE[3]}")
    cells, mark = (section.locator(part).first.bounding_box() for part in (".cells", ".found"))
    assert (mark["y"] + mark["height"] / 2 - cells["y"]) / cells["height"] == pytest.approx(2.5 / 4, abs=0.02)
    page.keyboard.press("Enter")
    np.testing.assert_allclose(readout(page, described(2), described(0)), tables[:, 3, 2], atol=5.01e-4)
    page.keyboard.press("Shift+ArrowRight")
    np.testing.assert_allclose(readout(page, described(2), described(3)), tables[:, 3, 1], atol=5.01e-4)
    page.keyboard.press("Escape")
    expect(page.locator("#readout")).to_be_empty()


def test_a_search_takes_any_text(reported, visit):
    page = visit(reported.out / "group.html")
    page.get_by_text("Table of the 4 regions").click()
    for query, count in (("海馬", 1), ("</script>", 1), ("front", 2), ("(.*", 0)):
        page.get_by_label("Find a row").fill(query)
        expect(page.locator("[data-searched=region] tbody tr:visible")).to_have_count(count)


def test_tables_sort_by_value_with_what_is_missing_last(reported, visit):
    page = visit(reported.out / "group.html")
    table, ccc = page.get_by_role("region", name="Participants"), read(reported.out / "group/participants.tsv")
    table.get_by_role("button", name="CCC, regional").focus()
    for ascending in (True, False):
        page.keyboard.press("Enter")
        ordered = ccc.sort_values("ccc_regional", ascending=ascending)
        assert table.locator("td:first-child").all_inner_texts() == ordered.participant_id.tolist()
        shown = list(map(number, table.locator("td:nth-child(4)").all_inner_texts()))
        np.testing.assert_allclose(shown, ordered.ccc_regional, atol=5.01e-4)
    page = visit(reported.out / "sub-0.html")
    page.get_by_text("Table of the 4 regions").first.click()
    table = page.get_by_role("region", name="Regions").first
    for _ in range(2):
        table.get_by_role("button", name="Cut height").click()
        assert table.locator("td:nth-child(2)").last.inner_text() == HOSTILE[0]


def test_the_group_links_to_a_flagged_run_and_to_each_participant(reported, visit):
    page = visit(reported.out / "group.html")
    links = page.get_by_role("region", name="Participants").get_by_role("link")
    assert sorted(link.get_attribute("href") for link in links.all()) == [f"sub-{i}.html" for i in range(5)]
    assert page.evaluate(
        "[...document.querySelectorAll('[href^=\"#\"]')].every(a => document.getElementById(a.hash.slice(1)))"
    )
    page.get_by_role("link", name="sub-0 ses-0").click()
    expect(page.locator(":target h2")).to_contain_text("ses-0")
    page.get_by_role("link", name="Group report", exact=True).click()
    assert page.url.endswith("group.html")


@pytest.mark.parametrize("report", ["sub-0.html", "group.html"])
def test_a_phone_fits_the_page_and_a_touch_reads_a_cell(reported, visit, report):
    page = visit(reported.out / report, viewport={"width": 360, "height": 700}, has_touch=True)
    cells = page.locator("[data-kind=region] .cells").locator("visible=true").first
    side = cells.bounding_box()["width"]
    cells.tap(position={"x": 0.9 * side, "y": 0.1 * side})
    readout(page, described(0), described(3))
    assert side > 180 and page.evaluate("document.documentElement.scrollWidth") <= 360


@pytest.mark.parametrize("report", ["sub-0.html", "group.html"])
def test_without_scripts_the_figures_and_tables_are_there(reported, visit, report):
    page = visit(reported.out / report, java_script_enabled=False)
    assert page.locator("figure:visible").count() >= 9
    expect(page.locator("[data-kind=region] svg:visible text", has_text="左海馬").first).to_be_visible()
    page.get_by_text("Table of the 4 regions").first.click()
    assert page.get_by_role("region", name="Regions").first.locator("td:nth-child(2)").all_inner_texts() == HOSTILE
    assert page.locator("input[type=search]:visible, .hint:visible").count() == 0


@pytest.mark.parametrize("report", ["sub-0.html", "group.html"])
def test_the_contents_stay_in_view_and_one_press_copies_the_methods(reported, visit, report):
    page = visit(reported.out / report, permissions=["clipboard-read"])
    contents = page.get_by_role("navigation", name="Contents")
    contents.get_by_role("link", name="Methods").click()
    expect(contents).to_be_in_viewport()
    page.get_by_role("button", name="Copy").click()
    copied = page.evaluate("navigator.clipboard.readText()")
    assert copied.split() == page.locator("#methods-text").inner_text().split()
    assert "Lbath" in copied.partition("References")[2] and "atlas-test" in copied.partition("Atlases")[2]


@pytest.mark.parametrize("report", ["sub-0.html", "group.html"])
def test_no_table_is_cut_off(reported, visit, report):
    page = visit(reported.out / report)
    page.evaluate("document.querySelectorAll('details').forEach(each => each.open = true)")
    for width in (1280, 390):
        page.set_viewport_size({"width": width, "height": 700})
        fits = "box => box.scrollWidth <= box.clientWidth"
        page.wait_for_function(f"[...document.querySelectorAll('.rows')].every({fits})", timeout=10_000)
    row = page.get_by_role("region", name="Regions").first.locator("tbody tr").first
    assert "Network" in row.locator("td").nth(2).evaluate("cell => getComputedStyle(cell, '::before').content")


@pytest.mark.parametrize("report", ["sub-0.html", "group.html"])
def test_print_has_whole_tables_and_no_controls(reported, visit, report):
    page = visit(reported.out / report, viewport={"width": 700, "height": 1000})  # A4 within its margins
    page.get_by_text("Table of the 4 regions").first.click()
    for label in ("Find a row", "Find a region"):
        page.get_by_label(label).locator("visible=true").first.fill("cerebellum")
    page.emulate_media(media="print")
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    tables = page.locator("[data-searched=region]")
    assert tables.locator("tbody tr:visible").count() == 4 * tables.count()
    assert page.locator("figure:visible").count() == page.locator("figure").count()
    assert max(table.bounding_box()["width"] for table in page.locator("table:visible").all()) <= 700
    assert page.locator("input:visible, nav:visible, .veil:visible, #copy:visible").count() == 0


@pytest.fixture(scope="module")
def schaefer(tmp_path_factory):
    """Reports of 200 regions that are named like Schaefer's, for participants 1, 2, 12 and 14."""
    study, labels = (
        Study(tmp_path_factory.mktemp("schaefer")),
        np.arange(1, 201, dtype="i2").repeat(2).reshape(10, 10, 4),
    )
    save(study.atlas, labels)
    networks = ("Vis", "SomMot", "Cont", "Default")
    study.name_regions([f"7Networks_{side}_{n}_{i}" for side in ("LH", "RH") for n in networks for i in range(1, 26)])
    for seed, run in enumerate(f"sub-{i}_ses-{j}_task-rest" for i in (1, 2, 12, 14) for j in (1, 2)):
        study.add(run, bold(seed, labels=labels))
    study.run("--nprocs", 1, reports=True).expect(0)
    study.group(reports=True).expect(0)
    return study


def test_a_search_takes_sides_label_values_and_pasted_names(schaefer, visit):
    page = visit(schaefer.out / "group.html")
    regions = {
        "LH Vis 7": [7],
        "7 vis left": [7],
        "7Networks_RH_Vis_1": [101],
        "right default": list(range(176, 201)),
        "150": [150],
    }
    page.get_by_text("Table of the 200 regions").click()
    for query, indices in regions.items():
        page.get_by_label("Find a row").fill(query)
        expect(page.locator("[data-searched=region] tr:visible td:first-child")).to_have_text(list(map(str, indices)))
    runs = {"sub-14_ses-2": "sub-14", "sub-1_ses-2": "sub-1", "out/sub-2/sub-2_ses-1_task-rest_relmat.tsv": "sub-2"}
    for query, participant in runs.items():
        page.get_by_label("Find a participant").fill(query)
        expect(page.locator("[data-searched=participant] tr:visible td:first-child")).to_have_text([participant])


def test_a_search_prefers_exact_names_and_whole_words(reported, visit):
    page = visit(reported.out / "sub-0.html")
    names = [
        "RH_SomMotB_S2_1",
        "RH_SomMotB_S2_2",
        "lh-cuneus",
        "lh-precuneus",
        "LH_DefaultA_1",
        "LH_DefaultB_1",
        "V1",
        "V1_d",
    ]
    wanted = {
        "RH_SomMotB_S2_2": [1],
        "sommotb s2 2": [1],
        "left cuneus": [2],
        "cune": [2, 3],
        "default a": [4],
        "v1": [6],
    }
    page.add_script_tag(content=(TEMPLATES / "scripts/search.js").read_text("utf-8"))
    for query, places in wanted.items():
        found = page.evaluate(
            "([items, query]) => fitting(items, query)", [[{"name": n, "text": n} for n in names], query]
        )
        assert np.flatnonzero(found).tolist() == places, query


@pytest.mark.parametrize(
    ("title", "desc", "measure", "precision"),
    [("The mean connectome", "mean", "correlation", 0.001), ("Edgewise ICC(2,1)", "icc21", "ICC(2,1)", 0.01)],
)
def test_two_names_read_an_edge_and_lead_to_the_matrix_beside_them(schaefer, visit, title, desc, measure, precision):
    page = visit(schaefer.out / "group.html")
    wanted = stored(schaefer.out, f"*stat-{{}}_desc-{desc}_relmat.tsv")[:, 6, 149]
    figure = page.locator("figure:visible", has=page.locator("h3", has_text=title))
    first, second = figure.locator(".edge input").all()
    first.fill("vis 7")
    expect(figure.locator(".edge [role=status]")).to_contain_text("2 of 200")
    first.fill("left vis 7")
    second.fill("150")
    line = figure.locator(".edge p", has_text=title).inner_text()
    values = [number(re.search(rf"{estimator} (−?[\d.]*\d)", line)[1]) for estimator in ESTIMATORS]
    np.testing.assert_allclose(values, wanted, atol=0.501 * precision)
    second.press("Enter")
    assert readout(page, "7Networks_LH_Vis_7 (Vis, left)", "7Networks_RH_SomMot_25 (SomMot, right)") == values
    expect(page.locator("#readout .measure")).to_contain_text(measure)
    limits = re.findall(r"(\S+) \[(?:≤ )?(\S+), (\S+)\]", line)
    assert len(limits) == (len(ESTIMATORS) if desc == "icc21" else 0)
    assert all(number(low) < number(value) < number(high) for value, low, high in limits)
    expect(figure.locator("[data-matrix]:focus")).to_be_in_viewport()


@pytest.mark.skipif(not FIREFOX, reason="Firefox is not installed")
def test_both_reports_answer_and_copy_in_firefox(schaefer, tmp_path):
    reports = {
        "sub-1.html": ("sub-1_ses-1*stat-{}_relmat.tsv", "correlation", 0.001),
        "group.html": ("*stat-{}_desc-icc21_relmat.tsv", "ICC(2,1)", 0.01),
    }
    paper = tmp_path / "paper.html"
    paper.write_text("<textarea></textarea>")
    with firefox(tmp_path) as page:
        for report, (pattern, measure, precision) in reports.items():
            page.ask("Navigate", url=(schaefer.out / report).as_uri())
            search = f"figure:has([aria-label*='{measure} of each pair of regions']) .edge"
            page.at(f"{search} input", "ElementSendKeys", text="LH Vis 7")
            page.at(f"{search} label + label input", "ElementSendKeys", text="150" + ENTER)
            assert measure in page.at("#readout .measure", "GetElementText")
            text = page.at("#readout", "GetElementText")
            values = [number(re.search(rf"{estimator}\s*(\S+)", text)[1]) for estimator in ESTIMATORS]
            np.testing.assert_allclose(values, stored(schaefer.out, pattern)[:, 6, 149], atol=0.501 * precision)

            page.at("#copy", "ElementClick")
            page.ask("Navigate", url=paper.as_uri())
            page.at("textarea", "ElementSendKeys", text=CONTROL + "v")
            assert "Lbath" in page.at("textarea", "GetElementProperty", name="value").partition("References")[2]
