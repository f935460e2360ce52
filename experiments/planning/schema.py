"""A study file's JSON Schema, with the catalogue's settings, for editors."""

from typing import Any

from pydantic.json_schema import GenerateJsonSchema, models_json_schema

from experiments.catalogue import Catalogue
from experiments.reading.options import Reading
from experiments.spec.settings import Settings
from experiments.spec.study import StudySpec

Schema = dict[str, Any]


def _named(name: str) -> Schema:
    return {"type": "object", "properties": {"name": {"const": name}}, "required": ["name"]}


def _closed(properties: Schema) -> Schema:
    # Nothing is required, since the grid may give any setting.
    return {"properties": properties, "additionalProperties": False}


def study_schema(catalogue: Catalogue) -> Schema:
    kinds: list[type[Settings]] = [
        StudySpec,
        Reading,
        *(method.settings for method in catalogue.methods.values()),
    ]
    kinds += [kind for m in catalogue.models.values() for kind in (m.values, m.simulated, m.real)]
    places, found = models_json_schema([(kind, "validation") for kind in dict.fromkeys(kinds)])
    definitions = found["$defs"]

    def definition(kind: type[Settings]) -> Schema:
        return dict(definitions[places[kind, "validation"]["$ref"].rpartition("/")[2]])

    def settings(*parts: type[Settings]) -> Schema:
        return {k: v for part in parts for k, v in definition(part)["properties"].items()}

    file = {"file": {"type": "string", "description": "A data file, from the study's folder."}}
    by_model = [
        {
            "if": {
                "properties": {"model": {"anyOf": [{"const": name}, _named(name)]}},
                "required": ["model"],
            },
            "then": {
                "properties": {
                    "model": _closed({"name": True, **settings(model.values)}),
                    "data": _closed(file | settings(Reading, model.simulated, model.real)),
                }
            },
        }
        for name, model in catalogue.models.items()
    ]
    # A user's own model has a name that the schema cannot know.
    definitions["Named"]["properties"]["name"]["examples"] = list(catalogue.models)
    listed = definitions["MethodSpec"]
    listed["properties"]["name"]["enum"] = list(catalogue.methods)
    listed["allOf"] = [
        {"if": _named(name), "then": _closed({"name": True, "label": True} | settings(m.settings))}
        for name, m in catalogue.methods.items()
    ]
    study = definition(StudySpec)
    for member in study["properties"]["methods"]["items"]["anyOf"]:
        member |= {} if "$ref" in member else {"enum": list(catalogue.methods)}
    dialect = {"$schema": GenerateJsonSchema.schema_dialect}
    return dialect | study | {"allOf": by_model, "$defs": definitions}
