"""A JSON Schema of the study file, for editors."""

from typing import Any

from pydantic.json_schema import GenerateJsonSchema

from mcuq.study.schema import StudyFile


class _ForToml(GenerateJsonSchema):
    """TOML has no null, and a key needs no title beside its name."""

    def nullable_schema(self, schema: Any) -> Any:
        return self.generate_inner(schema["schema"])

    def default_schema(self, schema: Any) -> Any:
        found = super().default_schema(schema)
        return {key: value for key, value in found.items() if (key, value) != ("default", None)}

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False


def study_schema() -> dict[str, Any]:
    """The schema of the full forms, with the short forms of `reader.expand` added."""
    schema = StudyFile.model_json_schema(schema_generator=_ForToml)
    tables = schema["properties"]
    for name, short in (("inputs", ["number", "string"]), ("equations", "number")):
        tables[name]["additionalProperties"] = {"anyOf": [tables[name]["additionalProperties"], {"type": short}]}
    output = tables["outputs"]["additionalProperties"]
    own_keys = list(schema["$defs"]["OutputSection"]["properties"])
    dotted = {"type": "object", "additionalProperties": output, "propertyNames": {"not": {"enum": own_keys}}}
    tables["outputs"] |= {
        "type": ["object", "array"],
        "additionalProperties": {"anyOf": [output, dotted]},
        "items": {"type": "string"},
    }
    # A variant holds parts of sections, which are checked once they are merged.
    parts = {name: {"description": table.get("description", "")} for name, table in tables.items()}
    own = {
        "after": {"type": "string", "description": "The variant that this one builds on"},
        "remove": {"type": "array", "items": {"type": "string"}, "description": 'Keys to delete, as "inputs.x.u"'},
    }
    tables["variants"]["additionalProperties"] = {
        "type": "object",
        "properties": parts | own,
        "additionalProperties": False,
    }
    return {"$schema": _ForToml.schema_dialect, **schema, "title": "mcuq study"}
