"""From risks to the balance sheet: proxy models, nested simulation, stress tests, tolerance and discounting."""

from bayes_tail.applications import __all__ as __all__
from bayes_tail.applications import __dir__ as __dir__
from bayes_tail.applications import __getattr__ as __getattr__
