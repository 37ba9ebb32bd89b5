"""The quality gate: Great Expectations suites over a batch of series, with each failure traced to its series."""

from tsclean.pipeline.gate.inspection import Gate
from tsclean.pipeline.gate.verdict import CheckResult, Verdict, refusal

__all__ = ["CheckResult", "Gate", "Verdict", "refusal"]
