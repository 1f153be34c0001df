"""The study file's JSON Schema, made from the same declarations that read it."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, get_args, get_origin

from pydantic import BaseModel, PydanticUserError, TypeAdapter

from ...data_schemas.tables.table import Table
from ...estimation.core.estimate import Estimate
from ...model.core.contract import TradeCostEstimate
from ...model.core.distributions import Distribution
from ..running.after_fit import AfterFit
from ..running.study import from_column, from_file
from ..spec import registry
from ..spec.binding import AMBIENT, PRIORS, keys_of, options
from ..spec.data_section import DataSection
from ..spec.presentation import MapSection, TableSection
from ..spec.sections import ChangeSection, OutputSection, Spec

Schema = dict[str, Any]
_NAMES = {
    Table: "The name of a table.",
    Estimate: "The name of an estimate.",
    TradeCostEstimate: "The name of an estimate.",
    Path: "A path, relative to the study file.",
}


def _of_hint(hint: Any) -> Schema:
    found: list[Schema] = []
    for kind in options(hint):
        origin, inner = get_origin(kind), get_args(kind)
        if kind == Mapping[str, Estimate]:  # a split estimate's name serves too
            found.append(_of_hint(Estimate))
        if kind in _NAMES:
            found.append({"type": "string", "description": _NAMES[kind]})
        elif kind is Distribution:
            found.append({"$ref": "#/$defs/prior"})
        elif origin in (Mapping, dict):
            found.append({"type": "object", "additionalProperties": _of_hint(inner[1])})
        elif origin in (Sequence, list):
            found += [{"type": "array", "items": _of_hint(inner[0])}]
            found += [{"type": "string"}] * (inner[0] is str)
        elif kind is not type(None):
            try:
                found.append(TypeAdapter(kind).json_schema())
            except PydanticUserError:  # a type that only Python callers can pass
                continue
    found = [each for k, each in enumerate(found) if each not in found[:k]]
    return dict(found[0]) if len(found) == 1 else {"anyOf": found} if found else {}


def _of_callable(target: Callable[..., Any], extra: Schema) -> Schema:
    properties, required = dict(extra), [k for k, v in extra.items() if "const" in v]
    for name, (hint, default) in keys_of(target).items():
        if name in ("level", "workers"):
            continue
        properties[name] = _of_hint(hint)
        if default is inspect.Parameter.empty and name not in AMBIENT:
            required.append(name)
        elif isinstance(default, str | int) or (
            isinstance(default, float) and abs(default) < 1e300
        ):
            properties[name]["default"] = default
    return {
        "type": "object",
        "description": (inspect.getdoc(target) or "").split("\n")[0],
        "properties": properties,
        "required": required,
        "additionalProperties": False,
    }


def _choices(kind: registry.Kind, key: str, extra: Schema) -> list[Schema]:
    return [
        _of_callable(registry.lookup(kind, name), {key: {"const": name}, **extra})
        for name in sorted(registry.names(kind))
    ]


def _allow_shorthands(node: Any) -> Any:
    """In a data section one item may stand for a list, and a name for a step's table of keys."""
    if isinstance(node, list):
        return [_allow_shorthands(each) for each in node]
    if not isinstance(node, dict):
        return node
    node.update({key: _allow_shorthands(value) for key, value in node.items()})
    if "$ref" in node:
        return {"anyOf": [node, {"type": ["string", "array"]}]}
    if node.get("type") == "array" and "items" in node:
        return {"anyOf": [node, node["items"]], "description": node.get("description", "")}
    return node


def study_schema() -> Schema:
    definitions: Schema = {}

    def of_model(model: type[BaseModel]) -> Schema:
        schema = model.model_json_schema()
        if model is DataSection:
            _allow_shorthands(schema)
        definitions.update(schema.pop("$defs", {}))
        return schema

    text, parameter = {"type": "string"}, {"$ref": "#/$defs/parameter"}
    schema, data = of_model(Spec), of_model(DataSection)
    definitions["change"], definitions["data"] = of_model(ChangeSection), data
    definitions["change"]["properties"]["parameters"]["additionalProperties"] = parameter
    change = {"$ref": "#/$defs/change"}
    shared = {
        k: {"$ref": f"#/$defs/data/properties/{k}"} for k in data["properties"] if k != "build"
    }
    definitions["prior"] = {
        "anyOf": [_of_callable(kind, {"prior": {"const": name}}) for name, kind in PRIORS.items()]
    }
    each = {"anyOf": [text, {"type": "object", "additionalProperties": parameter}]}
    definitions["parameter"] = {
        "anyOf": [
            {"type": ["number", "string"]},
            {"$ref": "#/$defs/prior"},
            _of_callable(from_column, {"otherwise": parameter}),
            _of_callable(from_file, {}),
            {
                "type": "object",
                "properties": {"each": each, "otherwise": parameter},
                "required": ["each"],
                "additionalProperties": False,
            },
        ]
    }
    after = AfterFit.model_json_schema()["properties"]
    by_name = {
        "data": {"anyOf": [{"$ref": "#/$defs/data"}, *_choices("TABLES", "build", shared)]},
        "estimate": {"anyOf": _choices("METHODS", "method", {"split": text, **after})},
        "parameters": parameter,
        "scenario": {"anyOf": [{"type": "array", "items": change}, change]},
        "table": of_model(TableSection),
    }
    for name, inner in by_name.items():
        schema["properties"][name]["additionalProperties"] = inner
    schema["properties"]["model"] = {"anyOf": _choices("MODELS", "kind", {"trade_costs": text})}
    schema["properties"] |= {"map": of_model(MapSection), "output": of_model(OutputSection)}
    dialect = "https://json-schema.org/draft/2020-12/schema"
    return {"$schema": dialect, **schema, "title": "hatband study", "$defs": definitions}
