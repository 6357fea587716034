"""How results show in a notebook."""

from __future__ import annotations

from ddopt.report import findings
from ddopt.report.page import fragment
from ddopt.result import Result
from ddopt.studies.compare import Comparison


def result_html(result: Result) -> str:
    sentences = [result.message, findings.exactness(result), findings.optimality(result)]
    return fragment(findings.result_table(result), [*filter(None, sentences), *result.notes])


def comparison_html(comparison: Comparison) -> str:
    sentences = [*findings.findings(comparison), *comparison.notes]
    return fragment(findings.comparison_table(comparison), sentences)
