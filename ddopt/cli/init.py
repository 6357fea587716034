"""ddopt init"""

from __future__ import annotations

import shlex
from argparse import Namespace
from pathlib import Path

from ddopt.io.templates import copy_template, describe_templates


def run(arguments: Namespace) -> bool:
    if arguments.list:
        for name, description in describe_templates().items():
            print(f"{name:18}{description}")
        return True
    case = copy_template(arguments.template or "paper", arguments.directory or Path())
    print(f"Wrote {case}. Next: ddopt compare {shlex.quote(str(case))}")
    return True
