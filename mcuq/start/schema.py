"""A JSON Schema of the study file, for editors."""

from typing import Any

from pydantic.json_schema import GenerateJsonSchema

from mcuq.study.schema import StudyFile


class _ForToml(GenerateJsonSchema):
    """TOML has no null, and a key needs no title beside its name."""

    def nullable_schema(self, schema: Any) -> Any:
        return self.generate_inner(schema["schema"])

    def default_schema(self, schema: Any) -> Any:
        entry = super().default_schema(schema)
        return {key: value for key, value in entry.items() if (key, value) != ("default", None)}

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False


def study_schema() -> dict[str, Any]:
    """The schema of the full forms, with the short forms of `reader.expand` added."""
    schema = StudyFile.model_json_schema(schema_generator=_ForToml)
    tables = schema["properties"]
    for name, short in (("inputs", ["number", "string"]), ("equations", "number")):
        tables[name]["additionalProperties"] = {"anyOf": [tables[name]["additionalProperties"], {"type": short}]}
    output = tables["outputs"]["additionalProperties"]
    output_keys = list(schema["$defs"]["OutputSection"]["properties"])
    dotted = {"type": "object", "additionalProperties": output, "propertyNames": {"not": {"enum": output_keys}}}
    tables["outputs"] |= {
        "type": ["object", "array"],
        "additionalProperties": {"anyOf": [output, dotted]},
        "items": {"type": "string"},
    }
    # A variant holds parts of sections, which are checked once they are merged.
    sections = {name: {"description": table.get("description", "")} for name, table in tables.items()}
    variant_keys = {
        "after": {"type": "string", "description": "The variant that this one builds on"},
        "remove": {"type": "array", "items": {"type": "string"}, "description": 'Keys to delete, as "inputs.x.u"'},
    }
    tables["variants"]["additionalProperties"] = {
        "type": "object",
        "properties": sections | variant_keys,
        "additionalProperties": False,
    }
    return {"$schema": _ForToml.schema_dialect, **schema, "title": "mcuq study"}
