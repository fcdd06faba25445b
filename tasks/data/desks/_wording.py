"""The reader's messages name the options of `validate`, which for a desk are keys."""

import re

_OPTION = re.compile(r"(?<![\w-])--([a-z]+(?:-[a-z]+)*)")
_CONFIRM = re.compile(r"--confirm (\d[\d,.-]*\d)")


def with_keys(message: str, source: str) -> str:
    """Spell a message's options as keys of a table under [desks], and say where they go."""

    def as_list(found: re.Match[str]) -> str:
        days = f'"{found[1]}"' if ".." in found[1] else found[1].replace(",", ", ")
        return f"`confirm = [{days}]`"

    text = _OPTION.sub(lambda it: f"`{it[1].replace('-', '_')}`", _CONFIRM.sub(as_list, message))
    return message if text == message else f"{text} (under [desks.{source}])"
