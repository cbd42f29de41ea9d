"""The navigator function, which is negative where a point is allowed, and searches on it."""

from hpcsdp.navigator.calls import Call
from hpcsdp.navigator.evaluation import Evaluator
from hpcsdp.navigator.families import Family, FunctionFamily
from hpcsdp.navigator.models import ModelFamily
from hpcsdp.navigator.search import Plan, Search, Searcher

__all__ = ["Call", "Evaluator", "Family", "FunctionFamily", "ModelFamily", "Plan", "Search", "Searcher"]
