"""Tables as people save them: text files, workbooks and data frames, read into one form.

This layer is internal. A caller describes the columns that it wants in a `Request`, gets a `Table`
of raw cells from `read_table`, and interprets each column with one of the `read_` functions.
"""
