import base64
import dataclasses
import re
from html.parser import HTMLParser

import numpy as np
import pytest
from support import cli, drift_record

import rbfit
from rbfit.report.page import write_report

MARKUP = "<img src=x onerror=alert(1)> & $x^$"


class Page(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(source)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data


def page_of(result, folder):
    write_report(result, folder / "report.html")
    return Page((folder / "report.html").read_text(encoding="utf-8"))


def test_the_page_has_every_part_and_needs_nothing_else(beta_fit, tmp_path):
    page = page_of(beta_fit, tmp_path)
    parts = ["no check raised a doubt", "Estimates", "The model", "Error budget", "Fit and residuals", "Correlations"]
    assert all(part in page.text for part in [*parts, "Sensitivities", "+4.500", "10.00 ± 0.20 kg m^2"])
    links = [value for _, attributes in page.tags for key, value in attributes.items() if key in ("src", "href")]
    assert len(links) == 3 and not {"script", "link"} & {tag for tag, _ in page.tags}
    assert all(base64.b64decode(link.removeprefix("data:image/png;base64,"))[1:4] == b"PNG" for link in links)


def test_names_from_a_file_stay_text(tmp_path):
    record, header = drift_record(), f"{MARKUP}\x1b[2J [rad]"
    path = tmp_path / "a&amp;b $x^$.csv"
    np.savetxt(
        path, np.column_stack([record.time, record.nutation]), "%.6f", ",", header=f"time [s],{header}", comments=""
    )
    run = cli("fit", path, "--column", f"nutation={header}", "--report", tmp_path / "report.html")
    assert run.status == 0 and path.name in run.out and "\x1b" not in run.out
    page = Page((tmp_path / "report.html").read_text(encoding="utf-8"))
    assert MARKUP in page.text and path.name in page.text and "\x1b" not in page.text
    assert not any("onerror" in attributes for _, attributes in page.tags)


@pytest.mark.parametrize(
    ("model", "data", "verdict"),
    [
        (rbfit.EnergySink(), drift_record(), "does not describe the data"),
        (rbfit.Rimrott(), rbfit.Telemetry(time=[0, 1e5], nutation=[0.1, 1.2]), "too few samples"),
        (rbfit.Rimrott(), [drift_record(1), drift_record(2, rate=1.6e-4)], "with the reservations"),
    ],
)
def test_the_verdict_follows_the_flags(model, data, verdict, tmp_path):
    result = rbfit.fit(model, data)
    for page in (page_of(result, tmp_path), Page(result._repr_html_())):
        assert verdict in page.text and all(flag.message in page.text for flag in result.warnings)


def test_a_failed_fit_shows_its_reason(tmp_path):
    result = rbfit.Result.failure(rbfit.Rimrott(), None, MARKUP, {})
    for page in (page_of(result, tmp_path), Page(result._repr_html_())):
        assert "The fit failed" in page.text and MARKUP in page.text


def test_the_page_leads_with_the_answer_and_explains_it(beta_fit, tmp_path):
    told = dataclasses.replace(beta_fit, assumptions=("No torque acts.",), choice="It fits best.")
    text = page_of(told, tmp_path).text
    order = ["The nutation grows", "damping coefficient", "It fits best.", "dν/dt =", "No torque acts.", "Correlations"]
    assert sorted(order, key=text.index) == order


def test_the_page_of_a_drift_says_when_the_next_angles_come(tmp_path):
    text = page_of(rbfit.fit(rbfit.Rimrott(), drift_record(span=12000.0)), tmp_path).text
    truth = (np.log(np.tan(np.pi / 3) / np.tan(0.1)) + (3 - np.tan(0.1) ** 2) / 2) / 1.5e-4
    assert float(re.search(r"fitted law it reaches 60 deg after (\S+)", text)[1]) == pytest.approx(
        truth / 3600, rel=0.02
    )
    assert "reaches 75 deg" in text and "over the laws" in text


def test_rates_alone_put_no_moment_on_the_page(rigid_fit, tmp_path):
    text = page_of(rigid_fit, tmp_path).text
    assert "kg m^2" not in text and "arbitrary scale" in text and text.index("ratio_min") < text.index("axis_min")
