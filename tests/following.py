"""Reading the options that a message advises, so that a test can follow them."""

import json
import re
import tomllib

_OPTION = r'\b([a-z_]+) = ("[^"]*"|\[[^\]]*\]|\{[^}]*\}|true|false|-?\d+)'


def advised(message):
    """Each `name = value` in a message, as keyword arguments."""
    return [
        {name: json.loads(value) if '":' in value else tomllib.loads(f"x = {value}")["x"]}
        for name, value in re.findall(_OPTION, str(message))
    ]
