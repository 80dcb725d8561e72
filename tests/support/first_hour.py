"""A reader who follows the first-hour page: types its commands, and makes its edits."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

from tests.support.servers import ROOT


def steps(text):
    """Each is a language and a text. That of a command comes with the lines of output that the page shows, if any."""
    for language, body in re.findall(r"^```(\w*)\n(.*?)^```$", text, re.MULTILINE | re.DOTALL):
        if language == "sh":
            yield from (("sh", line, None) for line in body.splitlines())
        elif language == "console":
            for entry in re.split(r"^\$ ", body, flags=re.MULTILINE)[1:]:
                command, *shown = entry.splitlines()
                yield "sh", command, shown
        else:
            yield language, body, None


def form(line):
    """Without what may differ between computers: digits, the widths of columns, and the home folder."""
    return " ".join(re.sub(r"-?\d+", "0", re.sub(r"(?<!\S)/\S*/(?=practice\b)", "~/", line)).split())


def has_form(printed, shown):
    """Line for line. "..." stands for any lines, or for the rest of one."""
    pattern = "".join(
        "(?:.*\n)*" if line == "..." else re.escape(form(line)).replace(r"\.\.\.", ".*") + "\n" for line in shown
    )
    return bool(re.fullmatch(pattern, "".join(f"{form(line)}\n" for line in printed.splitlines())))


class Terminal:
    """It starts in the clone. Only `~` is changed, and not HOME, which holds pip's settings."""

    def __init__(self, home):
        self.home, self.folder = home, ROOT
        self._earlier = [f'python3() {{ {shlex.quote(sys.executable)} "$@"; }}']

    def script(self, command):
        return ["bash", "-ec", "\n".join([*self._earlier, command.replace("~", shlex.quote(str(self.home)))])]

    def type(self, command):
        """Returns both streams, as a terminal shows them."""
        is_move = command.startswith("cd ")
        options = {"cwd": self.folder, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        done = subprocess.run(self.script(command + "; pwd" * is_move), check=False, **options)
        assert done.returncode == 0, f"{command}\n{done.stdout}"
        if command.startswith("source "):
            self._earlier.append(command.replace("~", shlex.quote(str(self.home))))
        if is_move:
            self.folder = Path(done.stdout.strip())
        return "" if is_move else done.stdout


def edited(site_text, wanted):
    """Each wanted line is uncommented or, failing that, replaces the line with its key."""
    lines = site_text.splitlines()
    for line in wanted.splitlines():
        found = [i for i, old in enumerate(lines) if old.replace("#", "", 1) == line]
        (at,) = found or [i for i, old in enumerate(lines) if old.startswith(f"{line.partition(':')[0]}:")]
        lines[at] = line
    return "\n".join(lines) + "\n"
