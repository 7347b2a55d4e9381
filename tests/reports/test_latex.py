"""LaTeX for labels in any script. Where pdflatex is installed, it is compiled too."""

import re
import shutil
import subprocess

import numpy as np
import pytest
from support import EVENT, weekly_trial

import recurrent as rc
from recurrent._core.presentation.latex import escape, with_stand_ins

SPELLED = {
    "θ₁ \N{MINUS SIGN} Ω": r"$\theta$\textsubscript{1} $-$ $\Omega$",
    "10⁻⁶": r"10\textsuperscript{$-$}\textsuperscript{6}",
    "θ\N{COMBINING CIRCUMFLEX ACCENT}": r"$\hat{\mbox{$\theta$}}$",
    "e\N{COMBINING ACUTE ACCENT} ± 5 µg/m²": "é ± 5 µg/m²",
    "«ą»": r"\UseTextSymbol{T1}{\guillemotleft}\UseTextAccent{T1}{\k}{a}\UseTextSymbol{T1}{\guillemotright}",
    "a\n\nb\x00---": "a  b -{}-{}-",
}
STAND_INS = {
    "治": "{[}U+6CBB{]}",
    "Ж": "{[}U+0416{]}",
    "💊": "{[}U+1F48A{]}",
    "ế": r"$\acute{\mbox{$\hat{\mbox{e}}$}}$",
    "㎎": "mg",
    "\N{FULLWIDTH PERCENT SIGN}": r"\%",
    "\N{ZERO WIDTH SPACE}": "",
}


def report(label):
    data = weekly_trial(60)
    return rc.lwyy(EVENT + "arm | cluster(id)", data.assign(arm=np.where(data["trt"], f"b{label}", "a"))).to_latex()


def compiles(latex, folder, preamble=""):
    """Fails if pdflatex refuses it. Without pdflatex, the callers' other checks must do."""
    if shutil.which("pdflatex"):
        page = rf"\documentclass{{article}}{preamble}\begin{{document}}" + f"\n{latex}\\end{{document}}\n"
        (folder / "page.tex").write_text(page, "utf-8")
        command = ["pdflatex", "-draftmode", "-interaction=nonstopmode", "-halt-on-error", "page.tex"]
        run = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace", check=False)
        assert run.returncode == 0, run.stdout[-1000:]


@pytest.mark.parametrize("label", SPELLED)
def test_signs_are_spelled(label):
    latex = report(label)
    assert SPELLED[label] in latex and latex.startswith(r"\noindent")


@pytest.mark.parametrize("character", STAND_INS)
def test_other_characters_stay_and_have_a_stand_in(character):
    latex = report(character)
    assert f"b{character}" in latex
    assert rf"\detokenize{{{character}}}\endcsname{{{STAND_INS[character]}}}" in latex


@pytest.mark.slow
@pytest.mark.parametrize("preamble", ["", r"\usepackage[T1]{fontenc}"])
def test_a_report_compiles(preamble, tmp_path):
    latex = report("".join(SPELLED | STAND_INS))
    assert latex.count("{") == latex.count("}") and latex.count(r"\begingroup") == latex.count(r"\endgroup") == 1
    compiles(latex, tmp_path, preamble)


@pytest.mark.slow
def test_every_character_of_the_alphabets_and_signs_compiles(tmp_path):
    codes = [*range(0x600), *range(0x1D00, 0x2800), *range(0x3000, 0x3400), 0xD800, *range(0xFB00, 0xFB10), 0xFEFF]
    latex = with_stand_ins("".join(escape(f"a{chr(code)}b {chr(code)}\u0302") + "\n\n" for code in codes))
    provided = set(re.findall(r"\\detokenize\{(.)\}", latex))
    assert {c for c in latex if c > "\xff"} - provided == set("\u2013\u2014\u2018\u2019\u201c\u201d")
    compiles(latex, tmp_path)
