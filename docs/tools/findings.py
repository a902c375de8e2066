"""Write docs/findings.md from the causes that the code declares: `python -m docs.tools.findings`."""

import re
from pathlib import Path

from bids_clustcorr._consequences import all_causes
from bids_clustcorr._findings import INFORM, REPAIR, STOP, WITHHOLD_PART, WITHHOLD_RUN

PAGE = Path(__file__).parents[1] / "findings.md"
_OPENING = """\
<!-- `python -m docs.tools.findings` writes this page from the code. Edit the causes there. -->

# Findings

A message about your data ends with a name in brackets, such as `[volumes_rule]`. That name is the finding's *cause*.
This page lists every cause, what the app does about it, and what you can do. [Checks of the data](checks.md) explains
how the main checks work.

If you know that a finding is mistaken, overrule it with `--accept CAUSE`, or with the transformer's `accept`. The data
are then used as they are, and the methods text says so. The output folder remembers the causes that you have accepted,
until you give `--accept none`. Only `exclusions_unmatched` and `exclusions_with_answers` hold for one call alone.
"""
_SECTIONS = {
    REPAIR: ("Repaired", "The right action is certain, so the app takes it. The reports and the methods text say so."),
    WITHHOLD_RUN: (
        "The run is withheld",
        "Its values would probably be wrong, so the run gets no result or does not count. "
        "The participant level then exits with 65.",
    ),
    WITHHOLD_PART: ("A part is withheld", "Only the values that would probably be wrong are left out, or are `n/a`."),
    STOP: ("The call stops", "Only you can decide how to go on. Nothing is written, and earlier results are kept."),
    INFORM: ("You are told", "The values are right, or the check is too unsure to act on."),
}


def page() -> str:
    lines = [_OPENING]
    for consequence, (title, introduction) in _SECTIONS.items():
        lines += [
            f"## {title}",
            "",
            introduction,
            "",
            "| Cause | What happens | What you can do |",
            "| --- | --- | --- |",
        ]
        for name, cause in sorted(all_causes().items()):
            if cause.consequence is consequence:
                what_happens = f"{cause.meaning} {cause.action}".strip()
                lines.append(f"| `{name}` | {_cell(what_happens)} | {_cell(cause.remedy)} |")
        lines.append("")
    return "\n".join(lines)


def _cell(sentences: str) -> str:
    """Text for a table, with each option as code."""
    text = re.sub(r"([*|<\[])", r"\\\1", " ".join(sentences.split()))
    return re.sub(r"--[a-z][a-z-]*", r"`\g<0>`", text)


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
