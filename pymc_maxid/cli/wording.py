"""The library's messages, reworded for the command line.

Most name an option in both ways, as `data.messages.option` does, and only the flag is kept. In the
others, a keyword becomes its flag if there is one. Quoted text is the user's, and stays as it is.
"""

import re
from collections.abc import Collection

_QUOTED = r"""(?<!\w)(?:'[^'\n]*'|"[^"\n]*")(?!\w)"""
_ATOM = rf"{_QUOTED}|[^()\[\]{{}}\n]"
_GROUP = rf"[(\[{{](?:{_ATOM}|[(\[{{](?:{_ATOM})*+[)\]}}])*+[)\]}}]"
_NUMBER = r"-?\d+(?:\.\d+)?(?:e[+-]?\d+)?"
_START = r"(?<![\w./\\=-])"
# A keyword with its value, a call, or a name with a dot or an underscore.
_PYTHON = rf"\w+=(?:{_QUOTED}|[\w.+-]*(?:{_GROUP})?)|\w[\w.]*{_GROUP}|\w+[._][\w.]+"
_TYPED = rf"(?:--|pymc-maxid |leave out --)(?:{_QUOTED}|[^()\n])*+"
_END = r"(?=[.,;:)]*(?:\s|$))"
_PARTS = re.compile(
    rf"{_START}(?:use (?=\w+ \(leave))?(?:{_PYTHON}) \((?P<typed>{_TYPED})\)"
    rf"|(?P<kept>{_QUOTED}|--[\w-]+(?: \S+=\S*)*)"
    rf"|{_START}(?P<call>\w+\.\w+)(?:{_GROUP})?"
    rf"|{_START}(?P<name>[a-z_]+)=(?P<value>{_QUOTED}|True|False|{_NUMBER}|\.\.\.|){_END}"
    rf"|{_START}(?P<word>n_basis|n_years|random_seed|target_accept){_END}"
)
_FLAGS = {"random_seed": "--seed", "covariates": "--covariate", "executor": "--scheduler"}
_CALLS = {
    "mx.fit": "pymc-maxid fit",
    "mx.screen": "pymc-maxid inspect",
    "mx.split": "--holdout",
    "data.assign_coords": "--durations 1h",
    "fit.convergence": "pymc-maxid report",
    "fit.station_checks": "pymc-maxid report",
    "fit.at_duration": "--duration",
}


def in_flags(message: str, flags: Collection[str]) -> str:
    """The `message` with these `flags`, such as "--n-basis", in place of Python's spellings."""

    def reworded(part: re.Match[str]) -> str:
        if not (name := part["name"] or part["word"]):
            return part["typed"] or _CALLS.get(part["call"], part[0])
        flag, value = _FLAGS.get(name, f"--{name.replace('_', '-')}"), part["value"]
        if value == "False":
            flag = f"--no-{flag[2:]}"
        if value in (None, "", "..."):
            return flag if flag in flags else name
        if flag not in flags:
            return part[0]
        if value in ("True", "False"):
            return flag
        is_plain = re.fullmatch(r"""['"][\w.:/+-]+['"]""", value)
        return f"{flag} {value[1:-1] if is_plain else value}"

    return _PARTS.sub(reworded, message)
