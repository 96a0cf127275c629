"""Underestimates that touch W at an atom of the best measure, and so at all atoms that it resembles."""

from polyconvex._envelope.charts import Chart
from polyconvex._envelope.climb import Climb
from polyconvex._envelope.rungs.polar_contact import ContactSearch


def attempt(climb: Climb, chart: Chart) -> None:
    search = ContactSearch(climb.brackets, climb.cover)
    for index in chart.indices[~climb.brackets.is_single(chart.indices)].tolist():
        weights, atoms = climb.brackets.measure_at(index)
        search.bound(index, contact=atoms[weights.argmax()])
