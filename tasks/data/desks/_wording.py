"""The reader's messages name the options of `validate`, which for a desk are keys."""

import json
import re

_OPTION = re.compile(r"(?<![\w-])--([a-z]+(?:-[a-z]+)*)")
_CONFIRM = re.compile(r'--confirm "([^"]*)"')
_IGNORE = re.compile(r'--ignore-column "(.*)"$')
_CHOICE = re.compile(r"--(var-dated|date-order|decimal) (as-of|target|[dmy]{3}|[.,])(?!\w)")
_LEVEL = re.compile(r"--level (0\.\d+)")


def with_keys(message: str, source: str) -> str:
    """Spell a message's options as keys of a table under [desks], and say where they go."""

    def days(found: re.Match[str]) -> str:
        listed = f'"{found[1]}"' if ".." in found[1] else found[1]
        return f"`confirm = [{listed}]`"

    def columns(found: re.Match[str]) -> str:
        headings = found[1].split('" --ignore-column "')
        return f"`ignore_column = {json.dumps(headings, ensure_ascii=False)}`"

    text = _IGNORE.sub(columns, _CONFIRM.sub(days, message))
    text = _CHOICE.sub(lambda it: f'`{it[1].replace("-", "_")} = "{it[2]}"`', text)
    text = _OPTION.sub(lambda it: f"`{it[1].replace('-', '_')}`", _LEVEL.sub(r"`level = \1`", text))
    return message if text == message else f"{text} (under [desks.{source}])"
