"""The long log has all that the file says, in each form, before the cleaning for the fit."""

import io

import pandas as pd
import pytest

from banditpylib_risk.retail.io.long_log import read_long_log
from banditpylib_risk.retail.io.options import ReadingOptions
from banditpylib_risk.retail.io.tables.amounts import read_amounts
from banditpylib_risk.retail.io.tables.headers import Field, Kind

AS_SAVED = {
    "long": "visit,product,chosen,shown,units\n1,a,1,1,2\n1,b,1,1,2\n2,a,0,1,\n2,c,1,0,5\n3,a,0,0,",
    "wide": "shown,chosen,units\na|b,a|b,2\na,c,5\n,none,",
    "grid": "av_a,av_b,chosen,units\n1,1,a|b,2\n1,0,c,5\n0,0,,",
    "events": "visit,product,event,units\n1,a,view,\n1,b,view,\n1,a,buy,2\n1,b,buy,2\n"
    "2,a,view,\n2,c,buy,5\n3,,scroll,",
}


@pytest.mark.parametrize("form", AS_SAVED)
def test_the_long_log_keeps_baskets_bare_shelves_and_sales_off_the_shelf(form):
    extra = {"quantity": Field(("qty", "units"), Kind.AMOUNT), "visitor": Field(("user",))}
    log = read_long_log(pd.read_csv(io.StringIO(AS_SAVED[form])), ReadingOptions(), extra=extra)
    assert log.products == ["a", "b", "c"]
    assert log.shelves.toarray().tolist() == [[1, 1, 0], [1, 0, 0], [0, 0, 0]]
    assert log.sales.to_numpy().tolist() == [[0, 0, True], [0, 1, True], [1, 2, False]]
    assert read_amounts(log.table, "quantity")[log.sales.index].tolist() == [2, 2, 5]
    assert "visitor" not in log.table.columns
