"""What the events in a shop's analytics mean for a visit."""

import numpy as np

from banditpylib_risk._support.checks import Mask
from banditpylib_risk._support.notices import warn
from banditpylib_risk._support.options import option
from banditpylib_risk._support.wording import listed
from banditpylib_risk.errors import InputError
from banditpylib_risk.retail.io.options import ReadingOptions
from banditpylib_risk.retail.io.tables import (
    Table,
    cell_text,
    first,
    is_missing,
    quoted,
    title_words,
)

# Each as its words run together. They include those of Google Analytics, Shopify and Segment.
_PURCHASES = """purchase purchases purchased buy bought order orders ordered sale sold transaction
paid conversion ordercompleted completedorder orderplaced placedorder placeorder orderedproduct
checkoutcompleted checkoutcomplete productpurchased itempurchased purchaseitem ecommercepurchase"""
_SIGHTINGS = """view views viewed pv pageview pageviewed impression impressions show shown seen
display displayed detail detailview click clicked clicks viewitem viewitemlist selectitem
viewcontent productview productviewed viewedproduct viewproduct productclick productclicked
productimpression productlistviewed itemview itemviewed"""
_STEPS = """cart carts carted basket add addcart addtocart addedtocart addtobasket addtobag cartadd
productadded productaddedtocart remove removefromcart productremoved productremovedfromcart viewcart
cartviewed wishlist addtowishlist fav favorite favourite like checkout begincheckout
initiatecheckout checkoutstarted startedcheckout addshippinginfo addpaymentinfo"""
_AFTERWARDS = "refund refunded return returned orderrefunded review"


def read_events(
    table: Table, options: ReadingOptions, has_product: Mask
) -> tuple[Mask, Mask, Mask]:
    """Return the rows whose product was seen, was bought, and was on its way to be bought."""
    column = table.columns["event"]
    names = [_squeezed(label) for label in column.labels]
    purchases = [_squeezed(name) for name in options.purchase_events] or _PURCHASES.split()

    def rows_of(wanted: list[str]) -> Mask:
        return np.isin(names, wanted)[column.codes]

    bought = rows_of(purchases)
    seen = has_product & (bought | ~rows_of(_AFTERWARDS.split()))
    if (nameless := seen & column.each(is_missing)).any():
        raise table.error(first(nameless), f"{column.title} is empty; expected what happened.")
    if (bought & ~has_product).any():
        raise table.error(
            first(bought & ~has_product),
            "this purchase names no product. Export a row for each product that was bought.",
        )
    fix = f"Name those that are purchases with {option('purchase_events', 'NAME')}."
    if not bought.any():
        events = listed([quoted(label) for label in column.labels], 10)
        raise InputError(f"{table.name} has no purchase among its events: {events}. {fix}")
    strange = np.unique(column.codes[seen & ~bought & ~rows_of(f"{_SIGHTINGS} {_STEPS}".split())])
    if len(strange) and not options.purchase_events:
        events = listed([quoted(column.labels[label]) for label in strange], 10)
        warn(f"{table.name}: took these events to show a product and not sell it: {events}. {fix}")
    return seen, bought, rows_of(_STEPS.split())


def _squeezed(event: object) -> str:
    return "".join(title_words(cell_text(event)))
