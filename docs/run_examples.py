"""Run the code blocks of the README and the manual, and check what they print.

A page's `python` blocks run in order, in one namespace and an empty folder. A `text` block straight
after one is its output. Any warning that a block does not name is an error.
"""

import argparse
import contextlib
import io
import os
import re
import sys
import tempfile
import time
import traceback
import warnings
from pathlib import Path

from markdown_it import MarkdownIt

ROOT = Path(__file__).resolve().parents[1]
DECIMAL = re.compile(r"-?\d+\.(\d*)")


def blocks(page):
    """Yield each block of code, with the block of its output or None."""
    tokens = MarkdownIt().parse(page.read_text(encoding="utf-8"))
    for token, following in zip(tokens, [*tokens[1:], None], strict=True):
        if token.type not in ("fence", "code_block"):
            continue
        is_command = page.name == "README.md" and token.content.startswith("python3 -m venv")
        if token.info == "python":
            yield token, following if following and following.info == "text" else None
        elif not (token.info.startswith(("text", "{")) or is_command):  # .ci/run has the commands
            sys.exit(f"{page}:{token.map[0] + 1}: nothing runs this block. Write it in Python.")


def agree(shown, printed):
    """Compare words exactly, and decimals as closely as another BLAS or random stream allows."""
    if DECIMAL.sub("#", shown).split() != DECIMAL.sub("#", printed).split():
        return False
    pairs = zip(DECIMAL.finditer(shown), DECIMAL.finditer(printed), strict=True)
    return all(
        abs(float(a[0]) - float(b[0])) <= max(2.5 * 0.1 ** len(a[1]), 0.01 * abs(float(a[0])))
        for a, b in pairs
    )


def output_of(block, page, namespace):
    code = compile("\n" * (block.map[0] + 1) + block.content, page, "exec")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        with contextlib.redirect_stdout(io.StringIO()) as stream:
            exec(code, namespace)
    for warning in caught:
        if warning.category.__name__ not in block.content:
            raise warning.message
    return "".join(f"{line.rstrip()}\n" for line in stream.getvalue().splitlines())


def stale_outputs(page, hmd):
    """Run a page, and return each block of output that is wrong, with what was printed."""
    stale, namespace = [], {}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        if hmd:
            Path("hmd").symlink_to(hmd)
        for block, shown in blocks(page):
            if '"hmd/"' in block.content and not hmd:
                print(f"{page}:{block.map[0] + 1}: skipped, since XSFA_DATA is not set")
                continue
            printed = output_of(block, page, namespace)
            if shown and not agree(shown.content, printed):
                stale.append((shown, printed))
    return stale


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pages", nargs="*", type=Path, help="by default, all")
    parser.add_argument("--update", action="store_true", help="rewrite outputs that are wrong")
    arguments = parser.parse_args()
    data = os.environ.get("XSFA_DATA")
    hmd = Path(data, "hmd", "5x5").resolve() if data else None
    failed = False
    for page in arguments.pages or [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]:
        page, start = page.resolve(), time.perf_counter()
        try:
            stale = stale_outputs(page, hmd)
        except Exception:
            traceback.print_exc()
            failed = True
            continue
        lines = page.read_text(encoding="utf-8").splitlines(keepends=True)
        for shown, printed in reversed(stale):
            print(f"{page}:{shown.map[0] + 1} shows\n{shown.content}but the code prints\n{printed}")
            lines[shown.map[0] + 1 : shown.map[1] - 1] = [printed]
        if stale and arguments.update:
            page.write_text("".join(lines), encoding="utf-8")
        failed |= bool(stale) and not arguments.update
        print(f"{page.name}: {time.perf_counter() - start:.0f} s", flush=True)
    sys.exit("Mend the code, or refresh the outputs with --update." if failed else 0)


if __name__ == "__main__":
    main()
