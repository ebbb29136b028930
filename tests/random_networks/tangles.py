"""Networks of arbitrary reactions, in which totals, parities and dead ends arise by chance."""

from collections import Counter

from tests.random_networks.drawing import Drawer

# By the number of species: the largest mean that inflow can sustain, and the largest initial count.
LEVEL, START = {1: 800, 2: 25, 3: 3}, {1: 300, 2: 25, 3: 6}


def draw(seed):
    """Every third network is a tangle."""
    return (TangleDrawer if seed % 3 == 2 else Drawer)(seed).network()


class TangleDrawer(Drawer):
    """What adds molecules has a bounded rate, and then every species can be lost."""

    def reactions(self, unit):
        names = "XYZ"[: self.pick([1, 2, 2, 2, 3])]
        level = self.decades(LEVEL[len(names)] / 30, LEVEL[len(names)])
        self.scales = dict.fromkeys(names, level + 2)
        starts = [self.pick([0, 1, round(self.decades(1, START[len(names)]))]) for _ in names]
        sources = self.pick([0, 1, 1, 2, 2])
        slowest = min(self.loss(name, unit, level) for name in names) if sources else unit
        for name in [*names * (not sources), *map(self.pick, [names] * self.pick([0, 1, 2]))]:
            takes = Counter([name, *self.some(names, 0, 1)])
            gives = Counter(self.some(names, 0, takes.total()))
            rate = unit * self.decades(1e-5, 1e2) / level ** (takes.total() - 1)
            law = _mass_action(takes) + self.control(0.2)
            self.net.add(takes, gives if gives[name] != takes[name] else {}, rate, law)
        for _ in range(sources):
            self.source(names, slowest * level / sources)
        for name, start in zip(names, starts, strict=True):
            self.net.species(
                name, start, sum(starts) + (level + 4 * level**0.5 + 5) * bool(sources)
            )

    def some(self, names, least, most):
        return [self.pick(names) for _ in range(self.random.integers(least, most + 1))]

    def loss(self, name, unit, level):
        """Returns its rate for each molecule."""
        rate, takes = unit * self.decades(0.1, 10), {name: self.pick([1, 1, 1, 2])}
        gives = {name: 1} if takes[name] == 2 and self.chance(0.4) else {}
        constant = rate / (level + 1) ** (takes[name] - 1)
        self.net.add(takes, gives, constant, _mass_action(takes), "removals")
        return rate

    def source(self, names, inflow):
        added = Counter(self.some(names, 1, 3))
        rate = inflow / added.total() * (self.decades(1e-12, 1) if self.chance(0.3) else 1)
        if self.chance(0.5):
            self.net.add({}, added, rate, "1" + self.control())
        else:  # a catalyst, which may be what is made
            name = self.pick(names)
            law = f"{name}/({self.scales[name] * self.decades(0.02, 1):.4g} + {name})"
            self.net.add({name: 1}, added + Counter([name]), rate, law)


def _mass_action(takes):
    return "*".join(f"({name} - {i})" if i else name for name, n in takes.items() for i in range(n))
