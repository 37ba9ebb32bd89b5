"""Run the `sh` and `python` blocks of a page of the docs, in order. A `text` block right after one is its output."""

import io
import os
import re
import shlex
import subprocess
import sys
from contextlib import chdir, redirect_stderr, redirect_stdout
from pathlib import Path

from tsclean.cli import main

BLOCK = re.compile(
    r"^```(?P<language>python|sh)\n(?P<code>.*?)^```\n(?:\n```text\n(?P<output>.*?)^```\n)?", re.MULTILINE | re.DOTALL
)


def run_examples(text: str, folder: Path, variables: dict[str, object]) -> str:
    """Run a page's blocks in `folder`, and return the page with their present output. Python keeps its `variables`."""

    def run(block: re.Match[str]) -> str:
        language, code = block["language"], block["code"]
        with chdir(folder), redirect_stdout(io.StringIO()) as printed, redirect_stderr(printed):
            if language == "sh":
                for line in code.replace("\\\n", " ").splitlines():
                    run_command(line, printed)
            elif "airflow" in code:
                # Importing Airflow reconfigures logging and writes its home folder, so it gets a process of its own.
                environment = os.environ | {"AIRFLOW_HOME": str(folder / "airflow-home")}
                subprocess.run([sys.executable, "-c", code], check=True, env=environment)
            else:
                exec(code, variables)
        if block["output"] is None:
            return block[0]
        lines = printed.getvalue().replace(f"{folder.resolve()}{os.sep}", "").splitlines()
        output = "".join(f"{line.rstrip()}\n" for line in lines if not line.startswith(("Compiling", "Cleaning:")))
        return f"```{language}\n{code}```\n\n```text\n{output}```\n"

    return BLOCK.sub(run, text)


def run_command(line: str, printed: io.StringIO) -> None:
    """Run a line of `tsclean`. It must exit with 0, unless a comment such as `# exits with 1` says otherwise."""
    program, *arguments = shlex.split(line, comments=True)
    if program != "tsclean":
        raise ValueError(f"Only tsclean's commands are run, so fence this as `console`: {line}")
    expected = re.search(r"# exits with (\d)", line)
    try:
        main(arguments)
    except SystemExit as ended:
        if (ended.code or 0) != (int(expected[1]) if expected else 0):
            raise RuntimeError(f"{line}\nexited with {ended.code}:\n{printed.getvalue()}") from None
