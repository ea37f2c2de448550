import pytest

from daskxi.integrals.rings import costs


@pytest.fixture
def on_lattices(monkeypatch):
    """Gives the rows from this one on to the lattices, though a small survey is quicker counted."""

    def force(row=0):
        def cheapest(self, start):
            return start.at(min(self.angles[row] / costs.FIRST_KNOTS, costs.COARSEST))

        monkeypatch.setattr(costs.Costs, "cheapest", cheapest)
        monkeypatch.setattr(
            costs.Costs, "floor_seconds", lambda _, rows, at_worst=True: 30.0 * rows.sum()
        )

    return force
