"""The README's code runs, and prints what its comments say."""

import re
from pathlib import Path

import numpy as np
from numpy.testing import assert_allclose

README = Path(__file__).resolve().parents[1] / "README.md"


def test_readme_code():
    blocks = re.findall(r"```python\n(.*?)```", README.read_text("utf-8"), re.DOTALL)
    assert len(blocks) == 5
    printed = []
    namespace = {"print": printed.append}
    for block in blocks:
        exec(block, namespace)
        claim = re.search(r"# about ([\d.]+)(?: and ([\d.]+))?", block)
        expected = [float(number) for number in claim.groups() if number]
        assert_allclose(np.ravel(printed.pop()), expected, rtol=0.03)
