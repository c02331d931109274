"""JSON Schema for editors."""

from typing import Any

from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue
from pydantic_core import core_schema

from planner.documents.validation import FOREIGN_KEY, Model


class _ForEditors(GenerateJsonSchema):
    def field_title_should_be_set(self, schema: Any) -> bool:
        return False  # "Ram Gb" says nothing that the key does not

    def default_schema(self, schema: core_schema.WithDefaultSchema) -> JsonSchemaValue:
        """Let an optional key stand without a value, as the reader does."""
        if schema["schema"]["type"] != "nullable":
            schema = {**schema, "schema": core_schema.nullable_schema(schema["schema"])}
        return super().default_schema(schema)


def json_schema(model: type[Model]) -> dict[str, Any]:
    """Return the schema of a file whose top level is `model`. It cannot express units, or problems between fields."""
    schema = model.model_json_schema(schema_generator=_ForEditors)
    return {"$schema": _ForEditors.schema_dialect, **schema, "patternProperties": {FOREIGN_KEY.pattern: {}}}
