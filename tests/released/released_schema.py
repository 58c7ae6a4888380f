"""The JSON Schema of the study file as a flat table, so that two releases of it can be compared key by key."""

from collections import defaultdict

LOWER_LIMITS = ("minimum", "exclusiveMinimum", "minItems", "minLength", "minProperties")
UPPER_LIMITS = ("maximum", "exclusiveMaximum", "maxItems", "maxLength")


def forms_by_path(schema):
    """The forms that a value may take at each path, such as "inputs.*.u[]". A `*` is a name of the user's choice.

    A form has a `type`, with any `enum`, `required` keys and limits. That of a table also has its `keys`, and the
    `section` that defines them.
    """
    forms = defaultdict(list)

    def visit(node, path, section):
        if "$ref" in node:
            section = node["$ref"].rpartition("/")[2]
            return visit(schema["$defs"][section], path, section)
        if branches := node.get("anyOf") or node.get("oneOf"):
            for branch in branches:
                visit(branch, path, section)
            return None
        form = {key: node[key] for key in ("enum", "required", *LOWER_LIMITS, *UPPER_LIMITS) if key in node}
        if "const" in node:
            form["enum"] = [node["const"]]
        if "properties" in node:
            form |= {"section": section, "keys": list(node["properties"])}
        types = node.get("type", "any")
        forms[path] += [form | {"type": name} for name in ([types] if isinstance(types, str) else types)]
        for key, child in node.get("properties", {}).items():
            visit(child, f"{path}.{key}".lstrip("."), key)
        if isinstance(node.get("additionalProperties"), dict):
            visit(node["additionalProperties"], f"{path}.*", section)
        if "items" in node:
            visit(node["items"], f"{path}[]", section)
        return None

    visit(schema, "", "study")
    return dict(forms)


def accepts(form, earlier):
    """Whether this form takes every value that the earlier one took."""
    wider_types = {"any", earlier["type"], "number" if earlier["type"] == "integer" else "any"}
    choices_kept = "enum" not in form or ("enum" in earlier and set(earlier["enum"]) <= set(form["enum"]))
    return (
        form["type"] in wider_types
        and choices_kept
        and set(form.get("required", ())) <= set(earlier.get("required", ()))
        and all(key in earlier and form[key] <= earlier[key] for key in LOWER_LIMITS if key in form)
        and all(key in earlier and form[key] >= earlier[key] for key in UPPER_LIMITS if key in form)
    )


def words_defined(forms):
    """Each key as (section, key), and each enumerated value as (key, value)."""
    every = [(path, form) for path, own in forms.items() for form in own]
    keys = {(form["section"], key) for _, form in every for key in form.get("keys", ())}
    return keys | {(_last_key(path), value) for path, form in every for value in form.get("enum", ())}


def words_used(value, forms, path=""):
    """Those of `words_defined` that a study's document uses."""
    if isinstance(value, list):
        for item in value:
            yield from words_used(item, forms, f"{path}[]")
    elif isinstance(value, dict):
        tables = [form for form in forms.get(path, ()) if value.keys() <= set(form.get("keys", ()))]
        for key, item in value.items():
            if tables:
                yield tables[0].get("section"), key
            yield from words_used(item, forms, f"{path}.{key}".lstrip(".") if tables else f"{path}.*")
        if path == "variants.*":  # the schema leaves the inside of a variant open, since it is a part of a study
            yield from words_used({k: v for k, v in value.items() if k not in ("after", "remove")}, forms)
    else:
        yield _last_key(path), value


def _last_key(path):
    return path.rpartition(".")[2]
