import pandas as pd
import pytest

from banditpylib_risk.retail.io.tables.headers import Field, Kind, Request
from banditpylib_risk.retail.io.tables.sources import read_table


@pytest.fixture
def read(tmp_path):
    """Reads text, bytes or a frame, which has the columns id and value."""

    def run(content, kind=Kind.WORD, *, listed=False, **options):
        form = {"id": Field(("id",), Kind.ID, True), "value": Field(("value",), kind, True, listed)}
        if not isinstance(content, pd.DataFrame):
            path = tmp_path / "table"
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
            content = path
        return read_table(content, Request("table", [form], "", "", **options))

    return run
