"""Any text as LaTeX that pdfLaTeX compiles with no package."""

import re
import unicodedata


def _pairs(text: str) -> dict[str, str]:
    return {word[0]: word[1:] for word in text.split()}


def _greek() -> dict[str, str]:
    names = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon phi chi"
    small = {
        unicodedata.lookup(f"greek small letter {name.replace('lambda', 'lamda')}"): name
        for name in [*names.split(), "psi", "omega"]
    }
    # TeX has no command for a letter that looks like a Latin one.
    latin = dict(
        zip(
            "\u0391\u0392\u0395\u0396\u0397\u0399\u039a\u039c\u039d\u039f\u03a1\u03a4\u03a7",
            "ABEZHIKMNOPTX",
            strict=True,
        )
    )
    return (
        {letter: rf"$\{name}$" for letter, name in small.items()}
        | {letter.upper(): rf"$\{name.title()}$" for letter, name in small.items()}
        | latin
        | {"\N{GREEK SMALL LETTER OMICRON}": "$o$"}
    )


_MATH = _pairs(
    "~sim \u223csim ≤leq ≦leq ⩽leq ≥geq ≧geq ⩾geq ≠neq ≈approx ≃simeq ≅cong ≡equiv ≪ll ≫gg ∝propto ∞infty ∓mp ⋅cdot "
    "∙bullet \u2217ast ∘circ √surd ∑sum ∏prod ∫int ∂partial ∇nabla ∆Delta ∈in ∉notin ⊂subset ⊃supset ⊆subseteq "
    "⊇supseteq ∩cap \u222acup ∅emptyset ∧wedge \u2228vee ∀forall ∃exists ⊥perp ∥parallel \u2223mid ↔leftrightarrow "
    "⇒Rightarrow ⇐Leftarrow ⇔Leftrightarrow \u2113ell ςvarsigma ϑvartheta ϕphi ϵepsilon \u03f1varrho ϖvarpi"
)
# Characters that LaTeX knows, and then refuses in its default font encoding.
_T1_SIGNS = _pairs(
    "ÐDH ðdh ÞTH þth ĐDJ đdj ŊNG ŋng «guillemotleft »guillemotright \u2039guilsinglleft \u203aguilsinglright "
    "\u201aquotesinglbase „quotedblbase"
)
_OGONEK = "\N{COMBINING OGONEK}"
_ABOVE = _pairs(
    "\u0300grave \u0301acute \u0302hat \u0303tilde \u0304bar \u0305bar \u0306breve \u0307dot \u0308ddot "
    "\u030amathring \u030ccheck \u20d7vec"
)
_BELOW = {"\u0323": r"\d", "\u0327": r"\c", "\u0331": r"\b", _OGONEK: r"\UseTextAccent{T1}{\k}"}
_SPELLED = {
    **{character: "\\" + character for character in "&%$#_{}"},
    **{character: "{" + character + "}" for character in "[]*"},
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    "\N{MINUS SIGN}": "$-$",
    "\N{PRIME}": "$'$",
    "\N{DOUBLE PRIME}": "$''$",
    "\N{FRACTION SLASH}": "/",
    "\N{DIVISION SLASH}": "/",
    "\N{OGONEK}": _BELOW[_OGONEK] + "{}",
    **_greek(),
    **{character: rf"$\{name}$" for character, name in _MATH.items()},
    **{character: rf"\UseTextSymbol{{T1}}{{\{name}}}" for character, name in _T1_SIGNS.items()},
}
_SCRIPTS = {"<sub>": r"\textsubscript", "<super>": r"\textsuperscript"}
_LETTER_AND_MARKS = re.compile(f".[{''.join(_ABOVE | _BELOW)}]*", re.DOTALL)
_UNCOMMON = re.compile("[^\x00-\xff\u2013\u2014\u2018\u2019\u201c\u201d]")


def escape(text: str) -> str:
    """The text with commands for its signs. Other characters stay, and need `with_stand_ins`."""
    spelled = "".join(map(_spell, _LETTER_AND_MARKS.findall(unicodedata.normalize("NFC", text))))
    return re.sub("-(?=-)", "-{}", spelled)


def _spell(letter: str) -> str:
    """One character, with any accents that follow it."""
    if len(letter) > 1 or _OGONEK in unicodedata.normalize("NFD", letter):
        return _accented(letter)
    kind, *codes = unicodedata.decomposition(letter).split() or [""]
    if kind in _SCRIPTS and letter > "\xff":
        return f"{_SCRIPTS[kind]}{{{escape(''.join(chr(int(code, 16)) for code in codes))}}}"
    category = unicodedata.category(letter)
    return _SPELLED.get(letter, " " if category == "Cc" else _code_point(letter) if category == "Cs" else letter)


def _accented(letter: str) -> str:
    base, *marks = list(unicodedata.normalize("NFD", letter))
    text = _spell(base)
    for mark in marks:
        if mark in _ABOVE:  # those of mathematics go over anything, even another accent
            text = rf"$\{_ABOVE[mark]}{{\mbox{{{text}}}}}$"
        else:
            text = f"{_BELOW[mark]}{{{text}}}" if mark in _BELOW else text + _code_point(mark)
    return text


def _code_point(character: str) -> str:
    return f"{{[}}U+{ord(character):04X}{{]}}"


def _stand_in(character: str) -> str:
    """The nearest that TeX's own fonts come to a character."""
    if unicodedata.category(character) == "Cf":  # invisible
        return ""
    if unicodedata.category(character) == "Pd":
        return "-"
    for near in (escape(unicodedata.normalize("NFKC", character)), _accented(character)):
        if not _UNCOMMON.search(near):
            return near
    return _code_point(character)


def with_stand_ins(latex: str) -> str:
    """The LaTeX, after a stand-in for each character that pdfLaTeX may lack.

    LaTeX looks a character up as the command `u8:` and its bytes. A document that defines one keeps its own, and
    XeLaTeX and LuaLaTeX never look. The CJK package would prefer a stand-in to its own fonts, so it gets none for them.
    """
    lines = []
    for character in sorted(set(_UNCOMMON.findall(latex))):
        line = rf"\expandafter\providecommand\csname u8:\detokenize{{{character}}}\endcsname{{{_stand_in(character)}}}"
        wide = unicodedata.east_asian_width(character) in "WFH"
        lines.append(rf"\ifdefined\CJKfamily\else{line}\fi" if wide else line + "%")
    if not lines:
        return latex
    note = "% Stand-ins for pdfLaTeX. XeLaTeX or LuaLaTeX, with a font that has them, prints the characters themselves."
    return "\n".join([note, r"\begingroup", *lines, latex + r"\par\endgroup", ""])
