"""Every JSON object of a schema's text: its records, fields, enums and logical types."""

import json


def nodes_of(text):
    nodes = []
    json.loads(text, object_hook=lambda node: nodes.append(node) or node)
    return [node for node in nodes if "type" in node]
