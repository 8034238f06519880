import pytest

from banditpylib_risk.analysis.summary import PAPER_FIGURES


@pytest.fixture(autouse=True)
def _no_figures(monkeypatch):
    """Drawing takes far longer than these tiny runs. The commands' tests do draw."""
    for name, (stem, _) in PAPER_FIGURES.items():
        monkeypatch.setitem(PAPER_FIGURES, name, (stem, lambda *arguments: None))
