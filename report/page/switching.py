"""The first screen as HTML: the choice that is shown, and all the others packed for brief.js.

Every choice comes from the same templates, so the script holds no wording and no arithmetic. The
markup repeats itself, which compression takes out again.
"""

import base64
import gzip
import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from markupsafe import Markup

from .brief import SLOTS, Brief, Choice


@dataclass(frozen=True)
class Switch:
    """`options` has the texts of each control, whose values are their positions."""

    shown: Mapping[str, Markup]
    options: Mapping[str, Mapping[str, str]]
    packed: str
    script: Markup

    @classmethod
    def of(cls, brief: Brief, macros: Any) -> Self:
        """`macros` has one for each kind of content, under its name in lower case."""
        filled: dict[str, dict[Choice, Markup]] = {slot: {} for slot in SLOTS}
        for slot, key, content in brief.contents():
            macro = content and getattr(macros, type(content).__name__.lower())
            filled[slot][key] = macro(content) if macro else Markup()
        shown = {
            slot: next((own[key] for key in brief.first.lookups() if key in own), Markup())
            for slot, own in filled.items()
        }
        names = (brief.scenarios, brief.outcomes, brief.regions)
        codes = [{name: str(k) if name else "" for k, name in enumerate(own)} for own in names]
        data = {
            slot: {
                ",".join(known.get(name, "") for known, name in zip(codes, key, strict=True)): text
                for key, text in own.items()
            }
            for slot, own in filled.items()
        }
        texts = ({name: brief.labels.of(name) for name in brief.scenarios}, *names[1:])
        options = {
            control: {known[name]: own[name] for name in known}
            for control, known, own in zip(Choice._fields, codes, texts, strict=True)
        }
        packed = base64.b64encode(gzip.compress(json.dumps(data).encode(), 6, mtime=0)).decode()
        script = (Path(__file__).parent / "templates" / "brief.js").read_text("utf-8")
        return cls(shown, options, packed, Markup(script))

    @property
    def digest(self) -> str:
        """By this the page's security policy lets its own script run, and no other."""
        return base64.b64encode(hashlib.sha256(self.script.encode()).digest()).decode()
