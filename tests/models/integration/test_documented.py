import re
from pathlib import Path

import numpy as np


def test_a_network_recovers_a_resonant_law(example, tmp_path):
    script = example("learn_dissipation")
    times, angles = script.synthetic_history()
    model = script.train(times, angles, steps=1500)  # of 5000; the rate varies by a factor of 2.7
    assert script.worst_error(model, angles) < 0.15
    script.plot(model, times, angles, tmp_path / "law.png")
    assert (tmp_path / "law.png").stat().st_size > 10_000


def test_the_documented_switch_has_its_derivative(capsys):
    blocks = re.findall(r"```python\n(.*?)```", (Path(__file__).parents[3] / "docs/own-models.md").read_text(), re.S)
    (brake,) = (block for block in blocks if "class Brake" in block)
    exec(blocks[0].partition("class ")[0] + brake, {"__name__": __name__})
    assert np.isclose(float(capsys.readouterr().out), -0.5 / np.e)
