"""Users' text as LaTeX that needs no package."""

import re
import unicodedata

from banditpylib_risk._support.notices import warn

_MARKUP = str.maketrans(
    {sign: f"\\{sign}" for sign in "&%$#_{}"}
    | {sign: f"{{{sign}}}" for sign in "[]*`"}  # These would be read as part of a line's end.
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
    }
)
# Each sign, and right after it its spelling: in mathematics, and in text.
_MATHEMATICS = r"""
    α\alpha β\beta γ\gamma δ\delta ε\varepsilon ϵ\epsilon ζ\zeta η\eta θ\theta ι\iota κ\kappa
    λ\lambda μ\mu ν\nu ξ\xi οo π\pi ρ\rho σ\sigma ς\varsigma τ\tau υ\upsilon φ\varphi ϕ\phi χ\chi
    ψ\psi ω\omega Γ\Gamma Δ\Delta Θ\Theta Λ\Lambda Ξ\Xi Π\Pi Σ\Sigma Υ\Upsilon Φ\Phi Ψ\Psi Ω\Omega
    ≥\geq ≤\leq ≠\neq ≈\approx ≡\equiv ∼\sim ∝\propto ≪\ll ≫\gg ±\pm ∓\mp ×\times ÷\div ·\cdot
    ⋅\cdot −- √\surd ∞\infty ∑\sum ∂\partial ∇\nabla ∈\in ∅\emptyset ℓ\ell ′' °^\circ ‖\|
    →\rightarrow ←\leftarrow ↔\leftrightarrow ↑\uparrow ↓\downarrow ⇒\Rightarrow ⁄/
"""
_TEXT = r"""
    ß\ss æ\ae Æ\AE œ\oe Œ\OE ø\o Ø\O ł\l Ł\L ı\i £\pounds €\texteuro §\S †\dag ©\copyright
    –-- —--- ‘` ’' “`` ”'' ΑA ΒB ΕE ΖZ ΗH ΙI ΚK ΜM ΝN ΟO ΡP ΤT ΧX
"""
_SIGNS = {word[0]: f"${word[1:]}$" for word in _MATHEMATICS.split()} | {
    word[0]: f"{{{word[1:]}}}" for word in _TEXT.split()
}
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0323\u0327",
        "`'^~=u.\"rHvdc",
        strict=True,
    )
)
_SHIFTS = {"<super>": r"\textsuperscript{{{}}}", "<sub>": r"$_{{\mbox{{\scriptsize {}}}}}$"}


def escaped(text: str) -> str:
    r"""Return LaTeX that shows `text` as it is. Warn of letters that would need a package.

    >>> print(escaped("α ≥ 5%, café"))
    $\alpha$ $\geq$ 5\%, caf\'{e}
    """
    spelt = in_ascii(re.sub("-(?=-)", "-{}", text.translate(_MARKUP)))  # Two would be a dash.
    if not spelt.isascii():
        warn(f"Plain LaTeX lacks some letters of {text!r}. Use XeLaTeX with a font that has them.")
    return spelt


def in_ascii(text: str) -> str:
    """Return `text` with LaTeX's commands for the signs and accented letters that it has."""
    spelt = "".join(map(_spelt, unicodedata.normalize("NFC", text)))
    return re.sub(r"(?<!\\)\$\$", " ", spelt)  # Neighbours share one formula.


def _spelt(letter: str) -> str:
    if letter.isascii() or letter in _SIGNS:
        return _SIGNS.get(letter, letter)
    parts = unicodedata.normalize("NFKD", letter)  # Such as e and its accent, or the 2 of ².
    if parts == letter:
        return letter
    spelt = "".join(_spelt(part.translate(_MARKUP)) for part in parts if part not in _ACCENTS)
    for accent in filter(None, map(_ACCENTS.get, parts)):
        spelt = f"\\{accent}{{{spelt}}}"
    shift = _SHIFTS.get(unicodedata.decomposition(letter).partition(" ")[0], "{}")
    return shift.format(spelt) if spelt.isascii() else letter
