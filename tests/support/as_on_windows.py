"""Run several tailwatch commands, given as JSON, under those rules of Windows that can be emulated.

A file that is read-only, or open in this process, is neither replaced nor deleted. An open file
cannot be renamed, nor an open database copied. Names hold no reserved character, and our text
files may not rely on the locale's encoding.
"""

import json
import os
import re
import stat
import sys
import warnings
from pathlib import Path

import psutil

from tailwatch.flows.cli import main


def refuse_if_open(path):
    for file in psutil.Process().open_files():
        if Path(file.path).is_relative_to(Path(path).resolve()):
            # Ends the process, since a caller might swallow an exception.
            print(f"Windows would refuse: {file.path} is open", file=sys.stderr, flush=True)
            os._exit(99)


def refuse_if_protected(path):
    if Path(path).is_file() and not Path(path).stat().st_mode & stat.S_IWUSR:
        raise PermissionError(13, "Access is denied", str(path))
    refuse_if_open(path)


def rules(event, arguments):
    if event == "os.rename":
        refuse_if_open(arguments[0])
        refuse_if_protected(arguments[1])
        assert not re.search(r'[<>:"|?*\\]', Path(arguments[1]).name)
    elif event in ("os.remove", "shutil.rmtree") and Path(arguments[0]).is_absolute():
        refuse_if_protected(arguments[0])
    elif event == "shutil.copyfile":
        refuse_if_open(arguments[0])


if __name__ == "__main__":
    warnings.filterwarnings("error", category=EncodingWarning, module="tailwatch|evtcore")
    sys.addaudithook(rules)
    for command in json.loads(sys.argv[1]):
        sys.argv[1:] = command
        try:
            main()
        except SystemExit as end:
            assert not end.code, command
