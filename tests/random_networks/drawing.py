"""Seeded random networks of one to three independent species."""

import math
from dataclasses import dataclass, field

import numpy as np

from sbml_tpa import LogRange

# The largest typical count of a species, by how many such species and how many others there are.
LARGEST = {(1, 0): 4000, (1, 1): 600, (1, 2): 200, (2, 0): 40, (2, 1): 6, (3, 0): 1}
# Below this largest count there are no bursts, which would make the reference too slow.
BURSTS_FROM = 10


@dataclass
class Drawn:
    """`reactions` are (taken, given, law). `highs` has a count above every basin of each species.

    `partners` follow from others by a conserved total. Every value of the rates in `free` leaves
    the counts bounded, and so does a moderate change of those in `removals`.
    """

    reactions: list = field(default_factory=list)
    parameters: dict = field(default_factory=dict)
    initial: dict = field(default_factory=dict)
    highs: dict = field(default_factory=dict)
    partners: list = field(default_factory=list)
    free: list = field(default_factory=list)
    removals: list = field(default_factory=list)
    vary: dict = field(default_factory=dict)
    tol: float = 1e-3

    @property
    def text(self):
        def side(counts):
            return " + ".join(f"{n} {name}".removeprefix("1 ") for name, n in counts.items())

        lines = [f"{side(takes)} => {side(gives)}; {law}" for takes, gives, law in self.reactions]
        settings = {**self.initial, **self.parameters}
        return "\n".join(lines + [f"{name} = {value}" for name, value in settings.items()])

    def species(self, name, initial, high):
        self.initial[name], self.highs[name] = int(initial), math.ceil(max(high, initial))

    def add(self, takes, gives, rate, factor="1", kind="free"):
        name = f"k{len(self.parameters)}"
        self.parameters[name] = float(f"{rate:.6g}")
        self.reactions.append((takes, gives, f"{name}*{factor}".removesuffix("*1")))
        if kind:
            getattr(self, kind).append(name)


class Drawer:
    """Genes, bursts and switches, and a few kinds of population."""

    def __init__(self, seed):
        self.random, self.net = np.random.default_rng(seed), Drawn()
        # The size on which each species acts on others.
        self.scales = {}

    def chance(self, p):
        return self.random.random() < p

    def decades(self, low, high):
        return math.exp(self.random.uniform(math.log(low), math.log(high)))

    def pick(self, options):
        options = list(options)
        return options[self.random.integers(len(options))]

    def network(self):
        net = self.net
        self.reactions(self.decades(1e-4, 1e3))
        net.tol = self.pick([1e-2, 1e-3, 1e-3, 1e-3, 1e-4, 1e-5])
        if self.chance(0.25):
            self.ranges()
        return net

    def reactions(self, unit):
        if self.chance(0.12):
            self.pick([self.epidemic, self.fixation, self.population, self.race])(unit)
        else:
            counted, few = self.pick(
                [(1, 0)] * 5 + [(1, 1)] * 6 + [(1, 2), (2, 0)] * 3 + [*LARGEST]
            )
            largest = LARGEST[counted, few]
            self.scales = {name: self.decades(largest / 40, largest) for name in "XYZ"[:counted]}
            others = [self.pick("GGGMA") + str(number) for number in range(few)]
            for name in others:
                {"G": self.promoter, "M": self.rare, "A": self.decider}[name[0]](name, unit)
            for name in "XYZ"[:counted]:
                self.counted(name, others, unit * self.decades(0.03, 30), largest)
                others = [other for other in others if self.chance(0.3)]

    def ranges(self):
        net = self.net
        net.tol = max(net.tol, 1e-4)
        for _ in range(self.pick([1, 1, 1, 2])):
            name = self.pick(net.free + net.removals)
            value = net.parameters[name]
            from_zero = name in net.free and self.chance(0.5)
            net.vary[name] = (0, value) if from_zero else (0.8 * value, 1.2 * value)
            if name in net.free and not from_zero and self.chance(0.5):
                net.vary[name] = LogRange(value / self.decades(3, 1e4), value)

    def hill(self, name=None):
        name = name or self.pick(self.scales)
        half, n = self.scales[name] * self.decades(0.08, 0.8), self.pick([1, 2, 2, 3, 4, 6, 10])
        power = f"({name}/{half:.4g})^{n}"
        return f"{power}/(1 + {power})" if self.chance(0.6) else f"1/(1 + {power})"

    def control(self, p=0.5):
        return f"*{self.hill()}" if self.chance(p) else ""

    def promoter(self, name, unit):
        net, copies = self.net, self.pick([1, 1, 1, 2])
        on, off = unit * self.decades(1e-7, 30), unit * self.decades(1e-4, 100)
        start = self.random.integers(copies + 1)
        net.species(name, start, copies)
        empty, free = {}, f"({copies} - {name})"
        if self.chance(0.5):
            free = f"Off{name}"
            empty = {free: 1}
            net.species(free, copies - start, copies)
            net.partners.append(free)
        net.add(empty, {name: 1}, on, free + self.control(0.3))
        net.add({name: 1}, empty, off, name + self.control())

    def rare(self, name, unit):
        """Mostly absent, like the messenger of a silent gene."""
        decay = unit * self.decades(0.01, 100)
        self.net.species(name, self.pick([0, 0, 2]), 5)
        self.net.add({}, {name: 1}, decay * self.decades(1e-8, 0.05), "1" + self.control(0.3))
        held = f"*(0.05 + {self.hill()})" if self.chance(0.4) else ""
        self.net.add({name: 1}, {}, decay, name + held, "removals")

    def decider(self, name, unit):
        """Each molecule is lost, or leaves some of X behind."""
        net, count = self.net, self.pick([1, 1, 2, 5])
        net.species(name, count, count)
        net.add({name: 1}, {}, unit * self.decades(0.01, 10), name)
        net.add({name: 1}, {"X": self.pick([1, 1, 3])}, unit * self.decades(0.01, 10), name)

    def counted(self, name, others, decay, largest):
        net, scale = self.net, self.scales[name]
        pairs = self.chance(0.12)
        step = 2 if pairs and self.chance(0.7) else 1
        factors = [other + self.control(0.2) for other in others if other[0] != "A"]
        if not factors or self.chance(0.2):
            factors.append(self.pick(["1", self.hill(name), self.hill(), self.hill()]))
        earlier = [s for s in self.scales if s < name]
        if earlier and self.chance(0.4):
            source = self.pick(earlier)
            factors.append(f"{source}/{self.scales[source] + 1:.4g}")
        level, longest = 0.0, step
        for factor in factors:
            bursts = largest > BURSTS_FROM and self.chance(0.25)
            burst = step * (round(self.decades(2, 2 + scale**0.5)) if bursts else 1)
            net.add({}, {name: burst}, decay * scale / len(factors) / burst, factor)
            level, longest = level + 2 * scale / len(factors), max(longest, burst)
        if self.chance(0.75):
            net.add({}, {name: step}, decay * scale * self.decades(1e-4, 0.2) / step)
        if largest > BURSTS_FROM and self.chance(0.1):
            burst = step * round(self.decades(2, 2 + min(largest, 400)))
            net.add({}, {name: burst}, decay * self.decades(1e-9, 1e-2))
            level += 2 * burst
        if pairs:
            net.add({name: 2}, {}, decay / 2 / scale, f"{name}*({name} - 1)", "removals")
        elif largest > BURSTS_FROM and self.chance(0.12):  # nearly critical, with a long tail
            slack = self.decades(min(2 * scale / largest, 0.5), 0.5) if largest > 50 else 0.7
            slack = max(slack * self.decades(0.1, 1), 4 / largest) if largest > 50 else slack
            for rate in [*net.parameters][-len(factors) - 1 :]:
                if name in net.reactions[int(rate[1:])][1] and self.chance(0.8):
                    net.parameters[rate] = float(f"{net.parameters[rate] * slack**2:.6g}")
            net.add({}, {name: 1}, decay * (1 - slack), name, None)
            net.add({name: 1}, {}, decay, name, None)
            level += 30 / slack
        else:
            later = [s for s in self.scales if s > name and self.scales[s] > scale]
            into = {self.pick(later): 1} if later and self.chance(0.1) else {}
            net.add({name: 1}, into, decay, name, "removals")
            if self.chance(0.12):
                half = f"{scale * self.decades(0.01, 1):.4g}"
                net.add(
                    {name: 1}, {}, decay * scale * self.decades(0.1, 2), f"{name}/({half} + {name})"
                )
            if earlier and self.chance(0.2):
                other = self.pick(earlier)
                net.add({name: 1, other: 1}, {}, decay / scale, f"{name}*{other}")
        start = self.pick([0, 0, 1, round(scale)])
        net.species(name, start, 0.7 * level + 6 * math.sqrt(level * longest) + 2 * longest + 6)

    def epidemic(self, unit):
        net, size = self.net, round(self.decades(5, 200))
        net.species("X", size, size)
        net.species("Y", first := self.pick([1, 1, 3]), size + first)
        net.add({"X": 1, "Y": 1}, {"Y": 2}, unit * self.decades(0.5, 6) / size, "X*Y")
        net.add({"Y": 1}, {}, unit, "Y")

    def fixation(self, unit):
        """Two kinds replace each other, and the winner may set a gene's level."""
        net, size = self.net, round(self.decades(3, 60))
        net.species("X", first := self.random.integers(1, size), size)
        net.species("W", size - first, size)
        net.partners.append("W")
        self.scales = {"X": size}
        net.add({"X": 1, "W": 1}, {"X": 2}, unit * self.decades(0.5, 2), "X*W" + self.control(0.3))
        net.add({"X": 1, "W": 1}, {"W": 2}, unit, "X*W")
        if self.chance(0.5):
            self.scales["Y"] = self.decades(1, 40)
            net.species("Y", 0, 2 * self.scales["Y"] + 20)
            decay = unit * self.decades(0.01, 100)
            net.add({}, {"Y": 1}, decay * self.scales["Y"], self.hill("X"))
            net.add({"Y": 1}, {}, decay, "Y", "removals")

    def population(self, unit):
        """Logistic growth, which dies out unless some arrive from outside."""
        net, size = self.net, self.decades(2, 1500)
        growth = self.decades(0.5, 4)
        net.species("X", self.pick([1, 5, round(size)]), 2 * size + 20)
        net.add({"X": 1}, {"X": 2}, unit * growth, "X")
        net.add({"X": 1}, {}, unit, "X")
        net.add({"X": 2}, {"X": self.pick([0, 1])}, unit * growth / size, "X*(X - 1)", "removals")
        if self.chance(0.6):
            net.add({}, {"X": 1}, unit * self.decades(1e-12, 1))

    def race(self, unit):
        """A pool is shared between loss and a pair of species that then keep a total."""
        net, size = self.net, round(self.decades(1, 25))
        net.species("A", size, size)
        net.add({"A": 1}, {}, unit * self.decades(0.1, 10), "A")
        net.add({"A": 1}, {"X": 1}, unit, "A")
        rate = unit * self.decades(1e-3, 1e3)
        if self.chance(0.5):
            net.add({"X": 1}, {"Y": 1}, rate, "X")
            net.add({"Y": 1}, {"X": 1}, rate * self.decades(0.1, 10), "Y")
        else:
            net.add({}, {"X": 1, "Y": 1}, rate * self.decades(0.1, 30))
            net.add({"X": 1, "Y": 1}, {}, rate, "X*Y", "removals")
        net.species("X", 0, size + 15)
        net.species("Y", 0, size + 15)
