"""Whatever a release made public stays: each line of public.txt must still hold.

After adding to the surface, run this file as a script to add the new lines.
"""

import inspect
import re
from pathlib import Path

import hatband as hb
from hatband.study.spec import registry
from hatband.study.spec.binding import keys_of
from hatband.study.spec.data_section import DataSection
from hatband.study.spec.presentation import MapSection, TableSection
from hatband.study.spec.sections import ChangeSection, OutputSection, Spec

LISTED = Path(__file__).with_name("public.txt")
MANUAL = (Path(__file__).parents[2] / "docs" / "api.md").read_text("utf-8")
RESULTS = (hb.Effects, hb.Estimate, hb.Result, hb.Table)


def surface():
    """The arguments, keys or members of each public name."""
    found = {}
    names = {name: getattr(hb, name) for name in hb.__all__}
    for topic, module in list(names.items()):
        if inspect.ismodule(module):
            names |= {f"{topic}.{name}": getattr(module, name) for name in module.__all__}
    for name, thing in names.items():
        if thing in RESULTS:  # these have private machinery too; the manual names what is public
            row = next(line for line in MANUAL.splitlines() if line.startswith(f"| `{name}` |"))
            members = {*dir(thing), *thing.__dataclass_fields__}
            found[name] = members & set(re.findall(r"`\.(\w+)", row))
        elif inspect.ismodule(thing) or (inspect.isclass(thing) and issubclass(thing, Exception)):
            found[name] = []
        else:
            found[name] = list(inspect.signature(thing).parameters)
    for kind in ("MODELS", "METHODS", "TABLES", "COLUMNS"):
        for name in registry.names(kind):
            thing = registry.lookup(kind, name)
            found[f"{kind.lower()}/{name}"] = list(keys_of(thing))
            for part in ("parameters", "shocks", "outcomes") if kind == "MODELS" else ():
                declared = getattr(thing, part)
                found[f"{part}/{name}"] = [
                    getattr(x, "reported_as", "") or x.name for x in declared
                ]
    for section in (Spec, DataSection, ChangeSection, OutputSection, TableSection, MapSection):
        keys = [field.alias or key for key, field in section.model_fields.items()]
        found[f"study/{section.__name__}"] = keys
    return {name: {word for word in words if word[0] != "_"} for name, words in found.items()}


def released():
    lines = (line.partition(":") for line in LISTED.read_text("utf-8").splitlines())
    return {name: set(words.split()) for name, _, words in lines}


def test_nothing_public_has_gone():
    now = surface()
    for name, words in released().items():
        assert words <= now[name], name


def test_every_public_name_is_in_the_manual():
    assert [n for n in surface() if "/" not in n and n.split(".")[-1] not in MANUAL] == []


if __name__ == "__main__":
    kept = released() if LISTED.exists() else {}
    for name, words in surface().items():
        kept[name] = kept.get(name, set()) | words
    lines = [" ".join([f"{name}:", *sorted(words)]) for name, words in sorted(kept.items())]
    LISTED.write_text("\n".join(lines) + "\n", encoding="utf-8")
