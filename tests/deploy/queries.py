"""The PromQL in the alerts and the dashboard."""

import json

import promql_parser
import yaml

from tests.deploy.manifests import DEPLOY

MONITORING = DEPLOY / "components" / "monitoring"


def alerts():
    groups = yaml.safe_load((MONITORING / "alerts.yaml").read_text())["spec"]["groups"]
    return [rule for group in groups for rule in group["rules"]]


def queries():
    panels = json.loads((MONITORING / "dashboard.json").read_text())["panels"]
    drawn = [target["expr"] for panel in panels for target in panel["targets"]]
    return [rule["expr"] for rule in alerts()] + [query.replace("$__rate_interval", "1m") for query in drawn]


def series_needed(query):
    """Each metric in a query, with every label value that it is selected by. `None` allows any value."""
    found = []

    def visit(node, grouping=()):
        if isinstance(node, promql_parser.VectorSelector):
            found.append((node.name, None, None))
            found.extend((node.name, label, None) for label in grouping)
            for matcher in node.matchers.matchers:
                found.extend((node.name, matcher.name, value) for value in matcher.value.split("|"))
        if isinstance(node, promql_parser.AggregateExpr) and node.modifier:
            grouping = node.modifier.labels
        children = [getattr(node, part, None) for part in ("expr", "lhs", "rhs", "vector_selector")]
        for child in filter(None, [*children, *getattr(node, "args", ())]):
            visit(child, grouping)

    visit(promql_parser.parse(query))
    return found
