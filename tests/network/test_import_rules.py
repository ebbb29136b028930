"""Each import rule, on the propensities that it must give."""

import pickle

import numpy as np
import pytest

import sbml_tpa as tpa
from sbml_tpa.network.reduction import reduce_network

pytestmark = pytest.mark.filterwarnings("error::sbml_tpa.ModelWarning")


def rates(network, **counts):
    return network.propensities([counts[name] for name in network.species]).tolist()


def noted(network, text):
    return any(text in note for note in network.notes)


class TestCounts:
    def test_system_size_scales_counts_and_laws(self):
        network = tpa.load("=> A; 2; A + B => ; 3*A*B; A = 0.5; B = 0.25", system_size=100)
        assert network.initial.tolist() == [50, 25]
        assert rates(network, A=10, B=20) == pytest.approx([200, 6])
        assert noted(network, "100 molecules")

    def test_a_species_is_a_concentration_unless_it_has_only_substance_units(self):
        network = tpa.load(
            "compartment c = 4; species P in c = 2; substanceOnly species Q in c = 3\n"
            "P => ; P; Q => ; Q"
        )
        assert network.initial.tolist() == [8, 3]
        assert rates(network, P=8, Q=8) == [2, 8]

    @pytest.mark.parametrize(
        ("unit", "size"), [("1e-21 mole", 602.214076), ("item", 1), ("1000 item", 1000)]
    )
    def test_declared_units(self, unit, size):
        network = tpa.load(f"unit substance = {unit}\n=> P; 1; P = 0", system_size="units")
        assert network.system_size == pytest.approx(size)

    @pytest.mark.parametrize("unit", ["", "unit substance = gram\n"])
    def test_units_that_count_nothing(self, unit):
        with pytest.raises(tpa.ModelError, match="species P"):
            tpa.load(f"{unit}=> P; 1; P = 0", system_size="units")

    def test_rounding_warns_only_past_one_percent_of_a_total(self):
        assert noted(tpa.load("U => W; U; U = 100.4; W = 0"), "rounded")
        assert noted(tpa.load("=> U; 1; U => ; U; U = 0.4"), "rounded")
        with pytest.warns(tpa.ModelWarning, match=r"U \+ W = 10.4 .*system_size"):
            tpa.load("U => W; U; U = 10.4; W = 0")

    def test_a_compartment_that_follows_the_counts(self):
        network = tpa.load(
            "compartment c; c := 1 + N; substanceOnly species N in c = 1; species P in c = 3\n"
            "species $F in c = 5; => N; F; P => ; P"
        )
        assert network.initial.tolist() == [1, 6]
        assert rates(network, N=3, P=8) == [2.5, 2]


class TestCombinatorics:
    @pytest.mark.parametrize(
        ("reaction", "at_five"),
        [
            ("2 X => ; X^2", 20),
            ("2 X => ; X*X", 20),
            ("X + X => ; X*3*X/2", 30),
            ("2 X => ; pow(X, 2)", 20),
            ("2 X => ; (2*X)^2", 80),
            ("2 X => ; X^3", 100),
            ("3 X => ; X^3", 60),
            ("2 X => 3 X; X^2/(1 + X^2)", 20 / 26),
            ("2 X => ; X^2.5", 20 * 5**0.5),
            ("2 X => ; X^n; n = 2", 20),
            ("2 X => ; X^2 + 2*X^3", 20 + 200),
            ("2 X => ; piecewise(X^2, X > 3, 0)", 20),
            ("function f(a, b) a*b end\n2 X => ; f(X, X)", 20),
            ("r := X^2; 2 X => ; r", 20),
            ("X => ; X^2", 25),
            ("2 X => ; X*(X - 1)/2", 10),
            ("2 X => ; X^2*(X - 1)", 100),
            ("2 X => ; X^2 - X", 20),
            ("compartment c = 2; species X in c; 2 X => ; c*X^2", 10),
        ],
    )
    def test_falling_factorials(self, reaction, at_five):
        assert rates(tpa.load(f"{reaction}; X = 5"), X=5) == pytest.approx([at_five])

    def test_a_lower_order_than_the_stoichiometry_is_guarded(self):
        with pytest.warns(tpa.ModelWarning, match="X < 3"):
            network = tpa.load("3 X => ; X^2; X = 5")
        assert network.propensities([[2], [3]]).tolist() == [[0], [6]]

    def test_literal(self):
        assert (
            rates(tpa.load("X => ; X; 2 X => 3 X; X^2*(X > 1)", kinetics="literal"), X=5)[1] == 25
        )


class TestReversibleLaws:
    @pytest.mark.parametrize(
        "reaction",
        [
            "A -> B; 2*A",
            "2 A -> B; A*(A - 1)",
            "A -> B; A*(1 - B/(3 + B))",
            "A -> B; A*max(0, 5 - B)",
            "A -> B; A*(a - b); a = 3; b = 1",
            "A => B; A*(1 - B)",
            "A => B; A*(n - 2*B); n = 6",
            "=> B; 3 - A - B; => A; 1",
            "A => B; A*ln(7/(1 + B))",
        ],
    )
    def test_one_reaction(self, reaction):
        assert not any("backward" in name for name in tpa.load(reaction).reactions)

    @pytest.mark.parametrize(
        ("law", "forward", "backward"),
        [
            ("3*A - 2*B", 12, 10),
            ("-2*B + 3*A", 12, 10),
            ("-(2*B - 3*A)", 12, 10),
            ("3*(A - B/2)", 12, 7.5),
            ("6*(A - B/2)/(1 + A + B)", 2.4, 1.5),
            ("6*A*(1 - B/(2*A))/(1 + A + B)", 2.4, 1.5),
            ("A/(1 + A) - B/(5 + B)", 0.8, 0.5),
            ("A + A^2 - B - 2*B", 20, 15),
            ("piecewise(A - B, A + B > 3, 0)", 4, 5),
            ("kf*A - kr*B; kf = 3; kr = 0", 12, 0),
            ("kf*A - kr*B; kf = 0; kr = 2", 0, 10),
            ("A*(6 - B) - B", 4, 5),
            ("-2*B", 0, 10),
        ],
    )
    def test_two_reactions(self, law, forward, backward):
        network = tpa.load(f"J: A -> B; {law}")
        assert network.stoichiometry.tolist() == [[-1, 1], [1, -1]]
        assert rates(network, A=4, B=5) == pytest.approx([forward, backward])
        assert np.isfinite(network.propensities([[0, 5], [4, 0]])).all()
        assert noted(network, "J is split")

    def test_the_backward_reaction_has_its_own_combinatorics(self):
        assert rates(tpa.load("2 A -> 3 A; 2*A^2 - A^3"), A=5) == [40, 60]

    def test_a_boundary_product_counts_as_a_product(self):
        assert rates(tpa.load("A -> $B; 3*A - 2*B; B = 2.5"), A=1) == [3, 5]

    def test_free_places_inside_a_difference_stay_whole(self):
        network = tpa.load("-> G; 2*(n - G) - 3*G; n = 4")
        assert rates(network, G=1) == [6, 3]
        with pytest.raises(tpa.ModelError, match="n cannot be varied"):
            reduce_network(network, ["n"])

    @pytest.mark.parametrize(
        ("reaction", "reason", "expected"),
        [
            ("=> G; 3.5 - G", "not marked as reversible", [3.5, 2]),
            ("=> G; 12 - 3*G", "not marked as reversible", [12, 6]),
            ("=> G; G*(1 - G/K); K = 8", "not marked as reversible", [2, 0.5]),
            ("G -> ; G - 3", "does not vanish", [2, 3]),
            ("-> G; 5*(1 - G)", "free places", [5, 10]),
        ],
    )
    def test_doubtful_splits_warn(self, reaction, reason, expected):
        with pytest.warns(tpa.ModelWarning, match=f"J is split.*{reason}"):
            network = tpa.load(f"J: {reaction}")
        assert rates(network, G=2) == pytest.approx(expected)
        assert rates(tpa.load(f"J: {reaction}", split={"J": True}), G=2) == pytest.approx(expected)

    def test_free_places_follow_the_system_size(self):
        network = tpa.load("=> G; 2*(1 - G)", system_size=10)
        assert rates(network, G=3) == pytest.approx([14])
        assert reduce_network(network).limits == (10,)

    @pytest.mark.parametrize("law", ["ln((1 + A)/(1 + B))", "sin(A)", "A/(B - 2.5)", "k*A; k = -1"])
    def test_a_flagged_law_of_another_form_is_refused(self, law):
        with pytest.raises(tpa.ModelError, match="Reaction flux"):
            tpa.load(f"flux: A -> B; {law}")

    def test_split_overrules(self):
        assert rates(tpa.load("J: -> G; 5*(1 - G)", split={"J": False}), G=2) == [-5]
        assert rates(tpa.load("J: => G; 5*(1 - G)", split={"J": True}), G=2) == [5, 10]
        assert (
            rates(tpa.load("J: G -> 2 G; G*(a - b); a = 3; b = 0", split={"J": True}), G=2)[0] == 6
        )
        with pytest.raises(tpa.ModelError, match="J cannot be split"):
            tpa.load("J: A -> B; A", split={"J": True})


class TestNoNegativeCounts:
    @pytest.mark.parametrize("reaction", ["P => ; 5", "P => P + Q; 5; P => ; P", "P => ; 1/P"])
    def test_a_law_that_fires_without_its_reactant(self, reaction):
        with pytest.warns(tpa.ModelWarning, match="lose cannot fire at P < 1"):
            system = reduce_network(tpa.load(f"lose: {reaction}; => P; 1; => Q; 1; Q => ; Q"))
        assert system.propensities([0, 0])[0] == 0

    def test_a_law_that_is_undefined_only_without_its_reactant(self):
        system = reduce_network(tpa.load("A => ; A/(A + B); => A; 1; => B; 1; B => ; B"))
        assert system.propensities([0, 0])[0] == 0

    def test_the_guard_is_there_when_a_zero_is_varied(self):
        system = reduce_network(tpa.load("P => ; P + leak; => P; 1; leak = 0"), ["leak"])
        assert system.propensities([[0], [1]], {"leak": 2})[:, 0].tolist() == [0, 3]


class TestConstants:
    def test_boundary_constant_and_unchanged_species_are_parameters(self):
        network = tpa.load(
            "const species C = 0.5; $F + 2 E => P + 2 E; C*F*E^2; P => ; P; F = 2.5; E = 0.2"
        )
        assert network.species == ("P",)
        assert dict(network.parameters) == {"C": 0.5, "F": 2.5, "E": 0.2}
        assert rates(network, P=0)[0] == pytest.approx(0.05)

    @pytest.mark.parametrize("fixed", [["S"], ("S",), "S", {"S"}])
    def test_fixed(self, fixed):
        network = tpa.load("S => P; S; S = 3", fixed=fixed, parameters={"S": 1.5}, system_size=10)
        assert network.species == ("P",)
        assert rates(network, P=0) == [15]

    def test_a_fixed_species_leaves_its_rule(self):
        network = tpa.load("species Z := 2*P; P = 2; => P; Z", fixed=["Z"])
        assert rates(network, P=9) == [4]


class TestDefinitions:
    MODEL = "=> P; b; P => ; c*P; a = 2; b = 3*a; c := b + 1; P = 2*a"

    def test_setting_a_parameter_moves_what_is_defined_from_it(self):
        for source in (self.MODEL, tpa.load(self.MODEL)):
            network = tpa.load(source, parameters={"a": 5})
            assert dict(network.parameters) == {"a": 5, "b": 15, "c": 16}
            assert network.initial.tolist() == [10]

    def test_varying_does_too(self):
        system = reduce_network(tpa.load(self.MODEL), ["a"])
        assert system.propensities([2], {"a": 1}).tolist() == [3, 8]

    def test_a_defined_parameter_can_be_set(self):
        assert rates(tpa.load(self.MODEL, parameters={"b": 1}), P=1) == [1, 2]

    def test_an_initial_assignment_reads_the_initial_amount(self):
        assert rates(tpa.load("P => ; k*P; k = 2*P; P = 3"), P=1) == [6]

    def test_a_reaction_id_is_its_rate(self):
        assert rates(tpa.load("J: P => ; 2*P; => Q; 3*J"), P=5, Q=0) == [10, 30]

    def test_ids_are_data(self):
        network = tpa.load("=> S; lambda*E*I; S => ; None*S; lambda = 2; E = 3; I = 5; None = 7")
        assert rates(network, S=1) == [30, 7]

    @pytest.mark.parametrize(
        ("model", "why"),
        [
            ("U => W; U; W => U; W; U = n", "conserved total"),
            ("=> G; n - G; G => ; G", "free places"),
            ("m := n; => G; (m - 2*G)*(m - 2*G - 1); G => ; G", "free places"),
            ("=> G; piecewise(1, G < n, 0); G => ; G", "threshold"),
            ("=> n G; 1; G => ; G", "stoichiometry"),
        ],
    )
    def test_what_moves_in_steps_is_set_but_not_varied(self, model, why):
        assert tpa.load(f"{model}; n = 4", parameters={"n": 6}).parameters["n"] == 6
        with pytest.raises(tpa.ModelError, match=f"n cannot be varied.*{why}"):
            reduce_network(tpa.load(f"{model}; n = 4"), ["n"])


class TestStructure:
    def test_conservation_and_accumulation_are_noted(self):
        network = tpa.load("2 M => D; M^2; D => 2 M + W; D; M = 7")
        assert noted(network, "M + 2 D = 7")
        assert noted(network, "W only accumulates")
        assert reduce_network(network).species == ("D",)


class TestRefusals:
    @pytest.mark.parametrize(
        ("model", "message"),
        [
            ("J: => P; delay(P, 1)", "reaction J, delay"),
            ("J: => P; rateOf(Q); => Q; 1", "reaction J, rateOf"),
            ("=> P; 1; dose: at 1 after P > 2: P = 0", "event dose, a delay"),
            ("=> P; 1; dose: at P > time: P = 0", "event dose, the trigger"),
            ("=> P; k; k = 1; dose: at P > 2: k = time", "event dose, a trigger"),
            ("=> P; k; k' = P; k = 0", "k follows a rate rule that depends on P"),
            ("=> P; k; 0 = k - 2", "algebraic rule.* on k"),
            ("J: => 0.5 P; 1", "J, the stoichiometry of P is 0.5"),
            ("J: => n P; 1; n := P + 1", "J, the stoichiometry of P is variable"),
            ("J: A => B;", "J has no rate law"),
            ("J: => P; k", "J, k is needed but has no value"),
            ("J: => P; a; a := 2*k", "k is needed"),
            ("=> P; 1; P = k", "species P, k is needed"),
            ("J: => P; 1/k; k = 0", "reaction J.*NaN or infinite"),
            ("J: => P; a; a := b; b := a", "circular"),
            ("=> P; normal(1, 2)", "distrib|normal"),
            ("compartment c = 0; species P in c; => P; 1", "compartment c"),
            ("=> P; 1; P = -2", "P starts at -2"),
            ("$A => $B; 1", "no species"),
        ],
    )
    def test_by_name(self, model, message):
        with pytest.raises(tpa.ModelError, match=message):
            tpa.load(model)

    def test_a_value_is_missing_only_if_it_is_needed(self):
        network = tpa.load("compartment c; species P in c; P => ; P; unused := 2*k")
        assert network.initial.tolist() == [0]
        assert dict(network.parameters) == {"c": 1}
        assert all(noted(network, text) for text in ("species P", "compartment c", "k"))

    def test_parameters_can_supply_what_is_missing_or_moving(self):
        model = "light := sin(time); => P; light*k*g; g' = 1"
        assert rates(tpa.load(model, parameters={"light": 2, "k": 3, "g": 5}), P=0) == [30]

    @pytest.mark.parametrize(
        ("options", "message"),
        [
            ({"parameters": {"k_3": 1}}, "Did you mean 'k3'"),
            ({"parameters": {"k1": float("nan")}}, "k1 must be a finite number"),
            ({"parameters": [1]}, "mapping"),
            ({"system_size": 0}, "system_size"),
            ({"system_size": "moles"}, "system_size"),
            ({"system_size": 1e30}, "smaller system_size"),
            ({"kinetics": "exact"}, "kinetics"),
            ({"fixed": ["x"]}, "Did you mean 'X'"),
            ({"split": {"J9": True}}, "no reaction 'J9'"),
            ({"split": {"J1": "no"}}, "True or False"),
        ],
    )
    def test_options(self, options, message):
        with pytest.raises(tpa.ModelError, match=message):
            tpa.load(tpa.example("schlogl"), **options)


def test_a_network_is_immutable_also_as_a_copy():
    network = pickle.loads(pickle.dumps(tpa.load(tpa.example("telegraph"))))
    with pytest.raises(ValueError):
        network.initial[0] = 2
    with pytest.raises(TypeError):
        network.parameters["kon"] = 2
    with pytest.raises(AttributeError):
        network.species = ()
    assert network.propensities(np.ones((2, 5, 3))).shape == (2, 5, 4)
