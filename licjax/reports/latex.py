"""Writes tables for LaTeX, which needs no package for them. All text stays text."""

from licjax.reports.tables import Table, formatted

_ESCAPES = {char: "\\" + char for char in "#$%&_{}"} | {char: f"{{{char}}}" for char in "[*"}
_ESCAPES |= {"\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}"}
_ESCAPES |= {
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "±": r"$\pm$",
    "λ": r"$\lambda$",
}


def as_latex(table: Table) -> str:
    titles, *rows = (" & ".join(map(_escaped, row)) + r" \\" for row in formatted(table))
    columns = "l" + "r" * (len(table[0]) - 1)
    return "\n".join(
        [
            rf"\begin{{tabular}}{{{columns}}}",
            r"\hline",
            titles,
            r"\hline",
            *rows,
            r"\hline",
            r"\end{tabular}",
            "",
        ]
    )


def _escaped(text: str) -> str:
    return "".join(_ESCAPES.get(char, char) if char.isprintable() else "?" for char in text)
