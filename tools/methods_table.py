"""Write the table of guarantees, and its caveats, into docs/methods.md."""

from pathlib import Path

from fdrx.cli import methods

page = Path(__file__).parent.parent / "docs/methods.md"
text = page.read_text(encoding="utf-8")
start = text.index("| method | controls")
stop = text.index("\n\n", text.index("\n\n", start) + 2)
page.write_text(text[:start] + methods.markdown() + text[stop:], encoding="utf-8")
