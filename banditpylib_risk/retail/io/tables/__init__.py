"""Tables as people save them: text files, workbooks and data frames, read into one form.

This layer is internal. A caller describes the columns that it wants in a `Request`, gets a `Table`
of raw cells from `read_table`, and interprets each column with one of the `read_` functions.
"""

from banditpylib_risk.retail.io.tables.amounts import (  # SHIM
    check_one_currency as check_one_currency,
    possible_numbers as possible_numbers,
    read_amounts as read_amounts,
)
from banditpylib_risk.retail.io.tables.cells import (  # SHIM
    cell_text as cell_text,
    folded as folded,
    is_gap as is_gap,
    is_missing as is_missing,
    items_of as items_of,
    quoted as quoted,
)
from banditpylib_risk.retail.io.tables.dates import (  # SHIM
    Days as Days,
    UnclearDatesError as UnclearDatesError,
    read_days as read_days,
)
from banditpylib_risk.retail.io.tables.headers import (  # SHIM
    DATE_ORDERS as DATE_ORDERS,
    DECIMAL_MARKS as DECIMAL_MARKS,
    Field as Field,
    Form as Form,
    Kind as Kind,
    Request as Request,
    Rows as Rows,
    named as named,
    places_of as places_of,
    title_words as title_words,
)
from banditpylib_risk.retail.io.tables.sources import read_table as read_table  # SHIM
from banditpylib_risk.retail.io.tables.table import (  # SHIM
    Column as Column,
    Table as Table,
    first as first,
    side_by_side as side_by_side,
)
from banditpylib_risk.retail.io.tables.values import (  # SHIM
    Categories as Categories,
    categories_of as categories_of,
    read_answers as read_answers,
    read_values as read_values,
    yes_or_no as yes_or_no,
)
