"""A night's result as text for the terminal."""

import textwrap

from apnea_edge.report import wording
from apnea_edge.streaming.results import Summary

WIDTH = 100


def _indented(text: str) -> list[str]:
    return textwrap.wrap(text, WIDTH, initial_indent="  ", subsequent_indent="  ")


def summary_text(title: str, summary: Summary) -> str:
    """The limits are part of the text, so that a saved result never loses them."""
    facts = wording.facts(summary)
    column = max(len(name) for name, _ in facts) + 2
    lines = [wording.printable(title), *_indented(f"{wording.headline(summary)}."), ""]
    lines += [f"  {name:<{column}}{wording.printable(value)}" for name, value in facts]
    lines.append("")
    lines += _indented(wording.chances(summary) or "")
    for warning in summary.warnings:
        text = wording.sentence(wording.printable(warning))
        lines += textwrap.wrap(text, WIDTH, initial_indent="  ! ", subsequent_indent="    ")
    lines += [f"  {wording.advice(summary)}", f"  {wording.DISCLAIMER}"]
    return "\n".join(lines)
