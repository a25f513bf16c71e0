"""Sentences as HTML."""

import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hpcring.reporting.typography import typeset_text


@pytest.mark.parametrize(
    ("text", "html"),
    [
        ("to t = 1e+06.", "to t = 10<sup>6</sup>."),
        ("2.5e-07", "2.5\u202f×\u202f10<sup>−7</sup>"),
        ("run `hpcring fss --x 1e+06`", "run <code>hpcring fss --x 1e+06</code>"),
        ("Δc = -0.5", "Δ<sub>c</sub> = −0.5"),
        ("K_c + A N^(−1/ν) t^-0.5", "K<sub>c</sub> + A N<sup>−1/ν</sup> t<sup>−0.5</sup>"),
        ("run-1e+06.h5 has my_c", "run-1e+06.h5 has my_c"),
    ],
)
def test_numbers_and_formulas(text, html):
    assert typeset_text(text) == html


@settings(derandomize=True)
@given(st.text("<>&\"'`^()a1e+-_c{} /"))
def test_a_users_text_never_becomes_markup(text):
    assert not set(re.sub(r"</?(code|sub|sup)>", "", str(typeset_text(text)))) & set("<>\"'")
