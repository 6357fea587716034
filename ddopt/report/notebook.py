"""How results show in a notebook."""

from __future__ import annotations

from ddopt.report import findings
from ddopt.report.page import fragment
from ddopt.result import Record
from ddopt.studies.compare import Lineup


def result_html(result: Record) -> str:
    sentences = [result.message, findings.exactness(result), findings.optimality(result)]
    return fragment(findings.result_table(result), [*filter(None, sentences), *result.notes])


def comparison_html(comparison: Lineup[Record]) -> str:
    sentences = [*findings.findings(comparison), *comparison.notes]
    return fragment(findings.comparison_table(comparison), sentences)
