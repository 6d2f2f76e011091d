"""The library's messages, in the command's terms."""

import re
from typing import Any

# Error messages name Python arguments as their cures; these are the same cures as flags.
_CALL = r"(?:read_\w+\(\.\.\., )?"
_AS_FLAGS: dict[str, Any] = {
    r"columns=\{'(\w+)': ('[^']+'), '(\w+)': ('[^']+')\}": r"--column \1=\2 --column \3=\4",
    _CALL + r"columns=\{'(.+?)': (.+?)\}(?:\)| to read_\w+)?": r"--column \1=\2",
    _CALL + r"ignore=\[(.+?)\](?:\)| to read_\w+| to the reader)?": r"--ignore \1",
    r"give the reader (?=\w+=)": "pass ",
    r"statuses=\{([^{}]+?): ([^,}]+), (.+?): ([^,}]+)\}": r"--status \1=\2 --status \3=\4",
    r"statuses=\{(.+?): (.+?)\}": r"--status \1=\2",
    r"""\bfamily=["'](\w+)["']""": r"--family \1",
    r"\blimited=\[(.+?)\]": lambda found: "--limited " + found[1].replace(", ", " --limited "),
    r"""\bshocks=\{["'](\w+)["']: (\[.+?\])\}""": r"the system file's [shocks] \1 = \2",
    r"\bmodels\.(freund|marshall_olkin|load_sharing)\b(?!\()": lambda found: (
        "--model " + found[1].replace("_", "-")
    ),
    r"target_accept(?:=| ?\b)": "--target-accept ",
    r"max_points=, or allow more with accuracy=": "--limit points=N",
    r"(?<=raise )(tune and )?draws": "--draws",
    r"\bhorizon=": "--forecast",
    r"\bkind='(\w+)'": lambda found: "--model " + found[1].replace("_", "-"),
    r"\bkind=": "--model",
    r"\b(time|events|family|system)=(?![\w'\"{]|\.\.)": r"--\1",
    r"\bat=(?![{\w])": "--at",
    r"^at: ": "--at: ",
    r"\bcovariates=(?:\[(.+?)\])?": r"--covariate \1",
    r"\bby=('.+?')?": r"--by \1",
    r" with \.cumsum\(axis=1\)": "",
    r"\bas_of=('[^']+')?": r"--as-of \1",
    r"\bcandidates=True": "--candidates",
    r"dayfirst=True": "--day-first",
    r"dayfirst=False": "--month-first",
    r"\bmax_(\w+)=": r"--limit \1=N",
    r"\b(mission|time)_(time|unit)=(?:('\w+')|(?![\w']))": r"--\1-\2 \3",
    _CALL + r"\b(dead|decimal|sheet|encoding|top|resolution)=('[\w.,]+'|\d)?\)?": r"--\1 \2",
    r"(--[\w-]+) ([.,](?:\s|$))": r"\1\2",
    r"(--[\w-]+)  +": r"\1 ",
}


def with_flags(message: str) -> str:
    """A message with a flag for each Python argument that it names."""
    for argument, flag in _AS_FLAGS.items():
        message = re.sub(argument, flag, message)
    return message
