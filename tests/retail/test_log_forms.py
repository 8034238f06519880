"""Every form of a log gives the same four visits."""

import pytest

from banditpylib_risk._support.notices import collecting
from banditpylib_risk.errors import InputError
from banditpylib_risk.retail.io.log import read_log
from banditpylib_risk.retail.io.options import ReadingOptions

VISITS = [("a b", "a"), ("b c", None), ("a", None), ("a b c", "c")]


@pytest.fixture
def read(tmp_path):
    def run(content, known=(), **options):
        (tmp_path / "log.csv").write_text(content, encoding="utf-8")
        with collecting() as notices:
            visits = read_log(tmp_path / "log.csv", ReadingOptions(**options), known)
        ids = [*visits.products, None]
        found = [
            (" ".join(ids[i] for i in visits.shown[start:end]), ids[chosen])
            for start, end, chosen in zip(
                visits.starts, visits.starts[1:], visits.chosen, strict=False
            )
        ]
        return found, " ".join(notice.text for notice in notices)

    return run


def long(header, row):
    """A row for each visit and product. `row` may return None to leave one out."""
    rows = (
        row(visit, id_, id_ in shown, int(id_ == chosen))
        for visit, (shown, chosen) in enumerate(VISITS)
        for id_ in "abc"
    )
    return "\n".join([header, *filter(None, rows)])


def marked(title, yes="1", no="0"):
    return long(f"visit,product,chosen,{title}", lambda v, p, s, c: f"{v},{p},{c},{[no, yes][s]}")


@pytest.mark.parametrize(
    "title", ["availability", "AV", "avail", "is_available", "Offered?", "On show", "wasShown"]
)
def test_a_usual_title_marks_what_was_on_show(read, title):
    assert read(marked(title)) == (VISITS, "")


@pytest.mark.parametrize(
    "marks",
    [
        ("x", ""),
        ("✓", ""),
        ("1", "NA"),
        ("", "0"),
        ("TRUE", "FALSE"),
        ("✓", "x"),
        ("in stock", "sold out"),
    ],
)
def test_a_usual_value_marks_what_was_on_show(read, marks):
    assert read(marked("shown", *marks)) == (VISITS, "")


@pytest.mark.parametrize("title", ["seen_by_user", "impression", "alt_available", "stock"])
def test_an_unused_column_like_on_show_is_pointed_out(read, title):
    assert f"shown_column={title!r}" in read(marked(title))[1]
    assert read(marked(title), shown_column=title) == (VISITS, "")


def test_a_column_may_mark_what_was_not_on_show(read):
    assert read(marked("hidden", "", "x"), shown_column="hidden") == (VISITS, "")


@pytest.mark.parametrize("gap", ["NA", "NaN", "NULL", "#N/A", "<NA>", ".", ""])
@pytest.mark.parametrize("keeps_id", [True, False])
def test_padding_was_not_on_show(read, gap, keeps_id):
    def row(visit, id_, shown, chosen):
        return f"{visit},{id_},{chosen}.0" if shown else f"{visit},{id_ if keeps_id else gap},{gap}"

    found, warned = read(long("visit,product,chosen", row))
    assert found == VISITS
    assert ("Taken as not on show" in warned) == (keeps_id and not gap)


def test_gaps_in_chosen_are_no_padding_without_zeros_beside_them(read):
    ticks = long("visit,product,chosen", lambda v, p, s, c: s and f"{v},{p},{c or 'NA'}")
    assert read(ticks) == (VISITS, "")
    found, warned = read("visit,product,chosen\n1,a,1\n1,b,0\n2,a,\n2,b,\n")
    assert found == [("a b", "a"), ("a b", None)]
    assert "Taken as not bought" in warned


def test_a_visit_that_is_all_padding_is_left_out(read):
    found, warned = read("visit,product,chosen\n1,a,0\n1,b,NA\n2,a,NA\n2,b,NA\n")
    assert found == [("a", None)]
    assert "1 visit that showed nothing" in warned


@pytest.mark.parametrize("mark", ["#REF!", "?"])
def test_a_failed_or_unknown_choice_is_no_refusal_to_buy(read, mark):
    for content in (f"shown,chosen\na,\na,{mark}", f"visit,product,chosen\n1,a,0\n2,a,{mark}"):
        with pytest.raises(InputError, match="row 3"):
            read(content)


def test_na_in_a_list_is_padding_unless_it_is_a_product(read):
    content = "shown,chosen\na|b|NA,a\nb|c|NA,NA\na|NA|NA,NA\na|b|c,c\n"
    assert read(content) == (VISITS, "")
    assert read("shown,chosen\na|NA,NA\na,\n", known=["NA", "a"])[0][0] == ("NA a", "NA")


@pytest.mark.parametrize(
    ("content", "known", "visits"),
    [
        ("shown,chosen\n1|20,20.0\n1,\n", (), [("1 20", "20"), ("1", None)]),
        ('shown,chosen\n"[1.0, 20.0]",20\n[1],[]\n', (), [("1 20", "20"), ("1", None)]),
        ("visit,product,chosen\n1,2.0,0\n1,3.0,0\n", ["2", "3", "x"], [("2 3", None)]),
        (
            "shown,chosen\n1.0|2,2\n1.0,\n",
            ["1.0", "1.5", "2.0"],
            [("1.0 2.0", "2.0"), ("1.0", None)],
        ),
        ("shown;chosen\n1e+05|2,0;\n", ["100000", "2"], [("100000 2", None)]),
        ("shown,chosen\n'007,007\n007,\n", ["007"], [("007", "007"), ("007", None)]),
        ("shown,chosen\na,['a']\na,[None]\n", (), [("a", "a"), ("a", None)]),
    ],
)
def test_ids_are_matched_through_what_programs_do_to_them(read, content, known, visits):
    assert read(content, known) == (visits, "")


@pytest.mark.parametrize("key", ["who,task", "Who, Task", ["task", "who"]])
def test_a_visit_s_key_may_be_in_several_columns(read, key):
    content = long("who,task,alt,choice", lambda v, p, s, c: s and f"{v // 2},{v % 2},{p},{c}")
    assert read(content, visit_column=key) == (VISITS, "")
    with pytest.raises(InputError, match="no column 'round'"):
        read(content, visit_column="who,round")


def test_a_title_with_a_comma_is_one_column(read):
    content = long('"id, visit",alt,choice', lambda v, p, s, c: s and f"{v},{p},{c}")
    assert read(content, visit_column="id, visit") == (VISITS, "")


def test_a_long_log_may_repeat_the_chosen_id_on_each_row(read):
    content = long("chid,alt,CHOICE,AV", lambda v, p, s, c: f"{v},{p},{VISITS[v][1]},{int(s)}")
    assert read(content) == (VISITS, "")


def grid(title, marks="01", chosen="choice"):
    rows = [[marks[id_ in shown] for id_ in "abc"] + [id_ or ""] for shown, id_ in VISITS]
    rows = [[*map(title, "abc"), chosen], *rows]
    return "\n".join(",".join([str(number or "ID"), *row]) for number, row in enumerate(rows))


@pytest.mark.parametrize(
    ("content", "options"),
    [
        *[
            (grid(title.format), {})
            for title in ("av_{}", "avail.{}", "{}_available", "Shown {}", "av[{}]", "{}")
        ],
        (grid(lambda id_: f"{id_.upper()}_AV", chosen="CHOICE"), {"known": "abc"}),
        (grid("av_{}".format, ["", "x"]), {}),
        (grid("{}".format, ["FALSE", "TRUE"]), {}),
        (grid("on_{}".format, chosen="y"), {"shown_column": "on_*", "chosen_column": "y"}),
        ("item1,item2,item3,chosen\na,b,,a\nc,b,NA,\na,,,none\na,b,c,c", {}),
        ("av_a,av_b,av_c,choice_a,choice_c\n1,1,0,1,0\n0,1,1,0,0\n1,0,0,0,0\n1,1,1,0,1", {}),
    ],
)
def test_a_log_may_have_a_column_for_each_product(read, content, options):
    assert read(content, **options) == (VISITS, "")


def test_attributes_alone_may_tell_what_was_on_show(read):
    found, warned = read(grid("price.{}".format, ["NA", "4.5"]))
    assert found == VISITS
    assert "on show wherever price.a, price.b, price.c have a value" in warned


def test_choices_by_number_need_numbered_columns(read):
    content = "av1,av2,av3,choice\n1,1,0,2\n1,0,1,0\n"
    assert read(content, no_purchase_labels=[0])[0] == [("1 2", "2"), ("1 3", None)]
    content = "TRAIN_AV,CAR_AV,SM_AV,CHOICE\n1,1,1,2\n0,1,0,4\n"
    with pytest.raises(InputError, match=r"row 2: CHOICE is '2'; .* as in chosen_codes="):
        read(content)
    found, _ = read(content, chosen_codes=["TRAIN", "SM", "CAR", "none"])
    assert found == [("CAR SM TRAIN", "SM"), ("CAR", None)]


def events(view, cart, purchase):
    def rows(visit, id_, shown, chosen):
        happened = [view, view, *[cart] * (id_ == "b"), *[purchase] * 2 * chosen] * shown
        return "\n".join([f"{visit},,session_start", *(f"{visit},{id_},{e}" for e in happened)])

    return long("session,item_id,what", rows)


@pytest.mark.parametrize(
    "names",
    [
        ("view_item", "add_to_cart", "purchase"),
        ("view", "addtocart", "transaction"),
        ("pv", "fav", "buy"),
        ("Product Viewed", "Checkout Started", "Order Completed"),
    ],
)
def test_a_log_may_be_a_stream_of_events(read, names):
    assert read(events(*names), event_column="what") == (VISITS, "")


def test_a_purchase_with_no_view_is_pointed_out(read):
    found, warned = read("visit,product,event\n1,a,view\n1,b,purchase\n2,a,cart\n2,b,refund\n")
    assert found == [("a b", "b"), ("a", None)]
    assert "1 purchase of a product that the visit has no other event for" in warned


def test_unknown_events_are_named(read):
    assert "'zoom'" in read(events("view", "zoom", "buy"), event_column="what")[1]
    with pytest.raises(InputError, match=r"no purchase among its events: .*'3'.*purchase_events"):
        read(events("1", "2", "3"), event_column="what")
    assert read(events("1", "2", "3"), event_column="what", purchase_events=[3]) == (VISITS, "")
    with pytest.raises(InputError, match="row 3: this purchase names no product"):
        read("visit,product,event\n1,a,view\n1,,purchase\n")
