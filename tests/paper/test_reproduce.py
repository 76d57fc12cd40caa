import csv
import json
import re
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from PIL import Image, ImageColor

import mcpgym
from mcpgym.cli import main
from mcpgym.paper import EXPERIMENTS, cell_free, claims, convergence
from mcpgym.paper.drops import ALL_BLIND, Sampler, at_links, network
from mcpgym.rendering.style import SCHEMES

KEPT = Path(__file__).resolve().parents[2] / "baselines" / "paper"


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("paper")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(convergence, "STEPS", 100)
        patch.setattr(cell_free, "SITES", {1: 30, 4: 12})
        patch.setattr(cell_free, "DRAWS", 2)
        return folder, mcpgym.reproduce(folder, drops=2, progress=False)


def table(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def claim(found, quantity, reading=""):
    (match,) = [c for c in found if (c["quantity"], c["reading"]) == (quantity, reading)]
    return match


def first_drops(**options):
    return list(Sampler(2, 0, print).drops(network(**options)))


@pytest.mark.parametrize("name", EXPERIMENTS)
def test_each_experiment_leaves_a_plot_its_data_and_its_claims(run, name):
    folder, results = run
    with Image.open(folder / f"{name}.png") as image:
        assert np.asarray(image.convert("L")).std() > 10
    rows = table(folder / f"{name}.csv")
    assert rows and not {"nan", "inf"} & {cell for row in rows for cell in row.values()}
    record = json.loads((folder / f"{name}.json").read_text())
    assert (record["format_version"], record["drops"]) == (1, 2)
    assert record["claims"] == results[name]
    # A percentile of all drops' users may lie beyond those of each drop.
    means = [c for c in results[name] if not c["quantity"].startswith(("median rate", "5th perc"))]
    assert all(c["low"] <= c["mean"] <= c["high"] for c in means)
    assert name in CliRunner().invoke(main, ["reproduce", "--help"]).output
    assert f'"{name}"' in mcpgym.reproduce.__doc__


@pytest.mark.parametrize("name", EXPERIMENTS)
def test_curves_keep_the_names_of_the_kept_files(run, name):
    def names(folder):  # some names hold a measured number of links
        curves = {row.get("curve", "") for row in table(folder / f"{name}.csv")}
        return {re.sub(r"\d+", "", curve) for curve in curves}

    assert names(run[0]) == names(KEPT)


@pytest.mark.parametrize(
    ("name", "schemes"),
    [
        ("rate-distributed", ["distributed", "greedy", "greedy:net_gain=true"]),
        ("cdf-distributed", ["distributed", "greedy"]),
        ("cdf-static", ["static"]),
        ("rate-dynamic", ["dynamic", "greedy", "greedy:net_gain=true"]),
        ("cdf-dynamic", ["dynamic", "greedy"]),
        ("frontiers", ["forward", "distributed", "distributed, refitted", "greedy"]),
        ("book-rates", ["full-cooperation", "dcc"]),
        ("book-links", ["forward", "distributed", "distributed, refitted"]),
        ("optimum", ["forward", "distributed", "distributed, refitted"]),
    ],
)
def test_a_scheme_has_its_own_colour_in_every_picture(run, name, schemes):
    with Image.open(run[0] / f"{name}.png") as image:
        pixels = np.asarray(image.convert("RGB"), int)
    for scheme in schemes:
        colour = ImageColor.getrgb(SCHEMES[scheme].colour)
        assert (np.abs(pixels - colour).max(axis=2) < 10).sum() > 100, scheme


def test_the_ends_of_the_mse_curve_are_the_closed_forms(run):
    channels = [drop.H for drop in first_drops(snr_db=6.2)]
    full = [np.trace(np.linalg.inv(H.conj().T @ H + np.eye(19))).real for H in channels]
    alone = [(1 - abs(H.diagonal()) ** 2 / (1 + (abs(H) ** 2).sum(axis=1))).sum() for H in channels]
    for quantity, exact in (
        ("MSE with full cooperation", full),
        ("MSE without cooperation", alone),
    ):
        found = claim(run[1]["mse"], quantity, "edge at a corner")
        assert (found["mean"], found["sd"]) == pytest.approx(
            (np.mean(exact), np.std(exact, ddof=1)), rel=1e-5
        )


def test_frontiers_share_their_ends_and_are_ordered_between(run):
    curves = {}
    for row in table(run[0] / "frontiers.csv"):
        rate = float(row["mean rate per cell (bit/s/Hz)"])
        curves.setdefault(row["curve"], {})[float(row["backhaul traffic (links)"])] = rate
    for end in (0, 342):
        assert np.ptp([curve[end] for curve in curves.values()]) < 1e-4
    for links in (18, 54, 104):
        rates = [
            curves[name][links]
            for name in ("the paper", "the paper, refitted", "forward selection")
        ]
        assert rates[0] < rates[1] < rates[2] == max(curve[links] for curve in curves.values())


def test_no_scheme_beats_the_exhaustive_optimum(run):
    gaps = [
        float(row["mean sum rate below the optimum (%)"]) for row in table(run[0] / "optimum.csv")
    ]
    assert min(gaps) == 0


def test_the_draws_of_a_book_drop_differ_in_their_fading_alone():
    first, second = next(cell_free.drops(Sampler(1, 0, print), antennas=4, draws=2))
    np.testing.assert_allclose(first.error_covariance, second.error_covariance, rtol=0.1, atol=1e-3)
    turns = np.exp(1j * np.angle(first.estimate * second.estimate.conj()))
    assert abs(turns.mean()) < 0.05


def test_every_scheme_counts_a_link_for_each_site_that_sends_to_a_master(monkeypatch):
    monkeypatch.setattr(cell_free, "SITES", {4: 12})
    (draw,) = next(cell_free.drops(Sampler(1, 0, print), antennas=4, draws=1))
    points = {name: np.array(found) for name, found in cell_free.frontiers_of(draw).items()}
    pairs = {(site, draw.master[user]) for site, user in np.argwhere(draw.dcc)}
    assert points[cell_free.DCC][0, 0] == sum(site != master for site, master in pairs)
    assert points[cell_free.DCC][0, 1] < points[cell_free.SHARED_DCC][0, 1]
    alone = draw.rates(draw.master == np.arange(12)[:, None]).mean()
    full = (11 * len(set(draw.master)), draw.rates(np.ones((12, 40), bool)).mean())
    for scheme in (cell_free.PAPER, cell_free.REFIT, cell_free.FORWARD):
        np.testing.assert_allclose(points[scheme][[0, -1]], [(0, alone), full])
    assert np.array_equal(points[cell_free.PAPER][:, 0], points[cell_free.REFIT][:, 0])
    assert cell_free.links_for_rate(np.array([[0, 1.0], [10, 3], [30, 4]]), 3.5) == 20


def test_a_mean_beside_the_books_has_students_interval():
    rates = np.random.default_rng(0).normal(8, 2, (88, 40))
    usual = claims.measured("", rates.mean(axis=1))
    for distance, verdict in ((1.3, "matches"), (1.5, "differs")):  # around √2 for 88 drops
        found = cell_free.beside_book("", "", usual.mean + distance * usual.ci95, np.mean, rates)
        assert (found.ci95, found.verdict) == (pytest.approx(usual.ci95, rel=0.06), verdict)


def test_a_blind_equalizer_is_the_lmmse_of_its_cluster_alone():
    drop = first_drops(antennas=2)[0]
    solution = drop.greedy(3, ALL_BLIND)
    inside = np.repeat(solution.clusters, 2) == 0
    H = drop.H[np.ix_(inside, inside)]
    expected = np.linalg.solve(H.conj().T @ H + np.eye(6), H.conj().T)
    np.testing.assert_allclose(solution.W[np.ix_(inside, inside)], expected, atol=1e-10)
    assert not solution.W[np.ix_(inside, ~inside)].any()


def test_at_links_mixes_the_neighbouring_settings():
    links, values = np.array([[30, 0, 8], [10, 0, 12]]), np.array([[5.0, 1, 2], [9, 3, 4]])
    np.testing.assert_allclose(at_links(links, values, 15), [3.5, 6.5])
    np.testing.assert_allclose(at_links(links, values, 99), [5, 9])


def test_verdicts_follow_the_stated_rule():
    sample = np.linspace(5, 15, 101)
    verdicts = [claims.equals("", value, sample).verdict for value in (11, 14, 15)]
    assert verdicts == ["matches", "fits one drop", "differs"]
    verdicts = [claims.positive("", sample - shift).verdict for shift in (9, 9.9, 11)]
    assert verdicts == ["holds", "undecided", "fails"]
    assert [claims.always("", s).verdict for s in ([1, 1], [1, 0.99])] == ["holds", "fails"]


def test_the_command_repeats_a_run_and_keeps_earlier_files(run, tmp_path):
    command = ["reproduce", "--out", str(tmp_path), "--only", "cdf-static", "--drops", "2"]
    first = CliRunner().invoke(main, command)
    assert first.exit_code == 0 and "28.5" in first.stdout and "2/2" in first.stderr
    data = (tmp_path / "cdf-static.csv").read_text()
    assert data == (run[0] / "cdf-static.csv").read_text()

    refused = CliRunner().invoke(main, [*command, "--seed", "1"])
    assert refused.exit_code == 1 and "--force" in refused.stderr
    assert (tmp_path / "cdf-static.csv").read_text() == data
    assert CliRunner().invoke(main, [*command, "--seed", "1", "--force"]).exit_code == 0
    assert (tmp_path / "cdf-static.csv").read_text() != data


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"only": "frontier"}, "did you mean 'frontiers'"),
        ({"only": []}, "only is empty"),
        ({"drops": 1}, "drops=1"),
        ({"drops": 5, "quick": True}, "give one"),
        ({"seed": -1}, "seed=-1"),
    ],
)
def test_bad_arguments_are_refused_before_anything_is_written(tmp_path, options, message):
    with pytest.raises(ValueError, match=message):
        mcpgym.reproduce(tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_a_file_is_no_folder(tmp_path):
    (tmp_path / "notes").write_text("mine")
    with pytest.raises(FileExistsError, match="is a file"):
        mcpgym.reproduce(tmp_path / "notes")
    with pytest.raises(OSError, match="cannot be written"):
        mcpgym.reproduce(tmp_path / "notes" / "below")


def test_the_kept_run_is_what_the_code_gives(tmp_path):
    fresh = mcpgym.reproduce(tmp_path, only="cdf-static", progress=False)["cdf-static"]
    kept = json.loads((KEPT / "cdf-static.json").read_text())["claims"]
    assert [c["mean"] for c in fresh] == pytest.approx([c["mean"] for c in kept], rel=1e-3)
