"""The signs and codes that stand beside an amount of money."""

import re

SIGNS = "$£¥€¢₹₽₩₺₪₫₴₦₱฿₸₼₾₵₡₲₭₮៛৳﷼"
# ISO 4217: the codes in use, and then those withdrawn since the euro, which old exports hold.
_ISO_4217 = """
aed afn all amd aoa ars aud awg azn bam bbd bdt bhd bif bmd bnd bob bov brl bsd btn bwp byn bzd
cad cdf che chf chw clf clp cny cop cou crc cup cve czk djf dkk dop dzd egp ern etb eur fjd fkp
gbp gel ghs gip gmd gnf gtq gyd hkd hnl htg huf idr ils inr iqd irr isk jmd jod jpy kes kgs khr
kmf kpw krw kwd kyd kzt lak lbp lkr lrd lsl lyd mad mdl mga mkd mmk mnt mop mru mur mvr mwk mxn
mxv myr mzn nad ngn nio nok npr nzd omr pab pen pgk php pkr pln pyg qar ron rsd rub rwf sar sbd
scr sdg sek sgd shp sle sos srd ssp stn svc syp szl thb tjs tmt tnd top try ttd twd tzs uah ugx
usd usn uyi uyu uyw uzs ved ves vnd vuv wst xad xaf xag xau xba xbb xbc xbd xcd xcg xdr xof xpd
xpf xpt xsu xts xua xxx yer zar zmw zwg
ang ats azm bef bgn byr csd cuc cyp dem eek esp fim frf ghc grd hrk iep itl ltl luf lvl mro mtl
mzm nlg pte rol rur sdd sit skk sll std tmm trl veb vef zmk zwd zwl
"""
CODES = frozenset(_ISO_4217.split())

_WORDS = "rmb kr zł kč ft lei fr rs rp rm tl руб грн лв 円 元 원 euro euros dollars"
_CANDIDATE = re.compile(rf"[a-z]{{0,2}}\$|[{SIGNS}]|([^\W\d_]+)\.?")
_KNOWN = CODES | set(_WORDS.split())
_SAME = {
    **dict.fromkeys(("usd", "us$", "dollars"), "$"),
    **dict.fromkeys(("eur", "euro", "euros"), "€"),
    **{"gbp": "£", "inr": "₹", "brl": "r$", "pln": "zł", "czk": "kč"},
}


def split_currency(text: str) -> tuple[str, str, str]:
    """Return what stands before a currency in folded text, the currency, and what follows."""
    for found in _CANDIDATE.finditer(text):
        if found[1] is None or found[1] in _KNOWN:
            currency = found[1] or found[0]
            return text[: found.start()], _SAME.get(currency, currency), text[found.end() :]
    return text, "", ""
