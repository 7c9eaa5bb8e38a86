"""Builds the parts of the OpenAPI document that FastAPI can't infer from the routes' types."""

from typing import Any

from fastapi import FastAPI
from pydantic import TypeAdapter

TIME = {"type": "string", "format": "date-time"}
"""The JSON Schema of a time."""

_SECURITY_SCHEMES = {
    "bearer": {"type": "http", "scheme": "bearer"},
    "basic": {"type": "http", "scheme": "basic"},
    "query": {"type": "apiKey", "in": "query", "name": "token"},
}
_MEDIA_TYPES = {
    "json": "application/json",
    "csv": "text/csv",
    "form": "application/x-www-form-urlencoded",
}


def openapi_document(app: FastAPI) -> dict[str, Any]:
    """FastAPI's document for `app`, with the ways in which a request can give its token."""
    document = FastAPI.openapi(app)
    document.setdefault("components", {})["securitySchemes"] = _SECURITY_SCHEMES
    return document | {"security": [{name: []} for name in _SECURITY_SCHEMES]}


def accepts(**schemas: dict[str, Any]) -> dict[str, Any]:
    """Describe a request's body, from a schema for each of its formats: json, csv or form."""
    content = {_MEDIA_TYPES[kind]: {"schema": schema} for kind, schema in schemas.items()}
    return {"requestBody": {"content": content}}


def returns(schema: dict[str, Any], *other_types: str) -> dict[str, Any]:
    """Describe a response that is JSON or, on request, has one of the other media types."""
    content = {"application/json": {"schema": schema}, **{name: {} for name in other_types}}
    return {"responses": {"200": {"content": content}}}


def field_schemas(record: type) -> dict[str, Any]:
    """The JSON Schema of each field of a dataclass."""
    return dict(TypeAdapter(record).json_schema()["properties"])


def object_of(**fields: str | dict[str, Any]) -> dict[str, Any]:
    """The JSON Schema of an object, from the name of each field's type or from its schema."""
    schemas = {
        key: {"type": kind} if isinstance(kind, str) else kind for key, kind in fields.items()
    }
    return {"type": "object", "properties": schemas}
