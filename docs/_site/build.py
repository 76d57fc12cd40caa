"""Build the manual as a web site in build/manual. Any warning fails the build.

The pages stay where they are, as plain Markdown. They are copied to a scratch folder, where the
generated pages join them, and Sphinx reads that folder.
"""

import shutil
import sys
from pathlib import Path

from pages import ROOT, copy_manual, write
from reference import reference_pages
from sphinx.cmd.build import build_main

SOURCE, SITE = ROOT / "build" / "manual-source", ROOT / "build" / "manual"
# The site mirrors the repository's folders, so its front page is not at the top.
REDIRECT = """<!doctype html>
<meta http-equiv="refresh" content="0; url=docs/index.html">
<a href="docs/index.html">The mcpgym manual</a>
"""


def main() -> int:
    for folder in (SOURCE, SITE):
        shutil.rmtree(folder, ignore_errors=True)
    copy_manual(ROOT, SOURCE, extra_sections={"Look up a name": ["/reference/index", "/commands"]})
    for name, text in reference_pages().items():
        write(SOURCE / name, text)
    write(SITE / "index.html", REDIRECT)
    options = ["--quiet", "--fail-on-warning", "--doctree-dir", str(SOURCE / ".doctrees")]
    status = build_main([*options, "-c", str(Path(__file__).parent), str(SOURCE), str(SITE)])
    if status == 0:
        print(f"The manual is in {SITE / 'index.html'}")
    return status


if __name__ == "__main__":
    sys.exit(main())
