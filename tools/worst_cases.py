"""Write the worst cases in the file of `fdrx audit all --json FILE` into docs/methods.md."""

import json
import re
import sys
from pathlib import Path


def cell(record):
    if record is None:
        return ""
    model = re.sub(r"fdrx\.models\.|model=|dependence=|matrix=|rho=", "", record["model"])
    model = re.sub(r"\[\[1 if i == j else (\S+) .*?range\((\d+)\)\].*?\]", r"\2 at \1", model)
    model = re.sub(r"\[\[1\] \* (\d+)\] \* \d+", r"\1 at 1", model)
    model = re.sub(r"\[\[1\.0, (\S+)\], .*?\]\]", r"2 at \1", model)
    model = re.sub(r", covariates=\(.*?\)", "", model)
    model = re.sub(r"^Altered\((.*\))\)$", r"\1", model)
    rate = f"{record['error']:.3f}"
    return f"{f'**{rate}**' if record['exceeded'] else rate} in `{model}`"


lines = ["| Method | Inside its assumptions | Outside them |", "| --- | --- | --- |"]
for report in json.loads(Path(sys.argv[1]).read_text(encoding="utf-8")):
    records = {record["scenario"]: record for record in report["records"]}
    cells = (cell(records.get(f"worst_{region}")) for region in ("inside", "outside"))
    lines.append(f"| `{report['method']}` | {' | '.join(cells)} |")
page = Path(__file__).parent.parent / "docs/methods.md"
text = page.read_text(encoding="utf-8")
start = text.index("| Method | Inside")
table = "\n".join(lines)
page.write_text(text[:start] + table + text[text.index("\n\n", start) :], encoding="utf-8")
