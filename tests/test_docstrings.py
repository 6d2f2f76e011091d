"""Every public function and class shows how it is used, and where to look next."""

import inspect
import re
from functools import reduce

import pytest

import shockbayes as sb


def public(module, prefix=""):
    for name in module.__all__:
        item = getattr(module, name)
        if inspect.ismodule(item):
            yield from public(item, f"{prefix}{name}.")
        else:
            yield prefix + name, item


PUBLIC = dict(public(sb))

# What carries out a published method. An exact twin may leave its source to its model.
SOURCED = re.compile(
    r"models\.[a-z_.]+|experts\.(exposures|mtp2)|calibrate|read_open_psa"
    r"|reliability\.(\w*bounds|moments|beta_approximation|signed_domination|shock_system|diagnose)"
)


def sections(item):
    parts = re.split(r"^(\w[\w ]*)\n-{3,}\n", inspect.cleandoc(item.__doc__), flags=re.M)
    return dict(zip(parts[1::2], parts[2::2], strict=True))


def exists(name):
    return reduce(lambda owner, part: getattr(owner, part, None), name.split("."), sb) is not None


@pytest.mark.parametrize("name", PUBLIC)
def test_docstring(name):
    found = sections(PUBLIC[name])
    needed = {"See Also", "Examples"} | ({"References"} if SOURCED.fullmatch(name) else set())
    assert not needed - found.keys()
    assert ">>> " in found["Examples"]

    # The site links a name in the same module, or one as it is typed after `sb.`.
    lines = re.findall(r"^\S[^:\n]*", found["See Also"], re.M)
    others = re.findall(r"[\w.]+", " ".join(lines))
    module = name[: name.rfind(".") + 1]
    assert others
    assert not [x for x in others if not any(exists(at + x) for at in ("", module, f"{name}."))]
