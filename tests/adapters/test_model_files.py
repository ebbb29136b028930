"""Model files as people save them, and those that must be refused."""

import gzip
import io
import os
import zipfile
from importlib.resources import files
from pathlib import Path

import pytest

import sbml_tpa as tpa
from sbml_tpa.adapters import limits
from sbml_tpa.adapters.translate import antimony_to_sbml
from sbml_tpa.models import example_names

ANTIMONY = (
    '// Schlögl\nmodel m\n  => P; k # größe\n  P => ; P\n  k = 7; P = 2\nend\nm is "Schlögl"\n'
)
SBML = (Path(__file__).parent / "cases" / "local_parameters.xml").read_text()
SBML = SBML.replace('id="__main">', 'id="m" name="Schlögl">')
MODULE = "model locus\n  => P; k; P => ; P; k = 1; P = 0\nend\n"
SBML_FORMAT = "http://identifiers.org/combine.specifications/sbml.level-3.version-2"


def mean(network):
    birth, death = network.propensities([1])
    return birth / death


def archive(members, masters=(), manifest=True):
    entry = '<content location="./{}" format="{}" master="{}"/>'
    models = [name for name in members if name.endswith(".xml")]
    entries = "".join(entry.format(m, SBML_FORMAT, str(m in masters).lower()) for m in models)
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as file:
        if manifest:
            file.writestr("manifest.xml", f"<omexManifest>{entries}</omexManifest>")
        for name, content in members.items():
            file.writestr(name, content)
    return buffer.getvalue()


def hierarchy(definitions, used):
    return f"""<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2"
        xmlns:c="http://www.sbml.org/sbml/level3/version1/comp/version1" c:required="true">
      <model id="top">{submodels(used)}</model>{definitions}</sbml>"""


def submodels(*used):
    listed = "".join(f'<c:submodel c:id="s{i}" c:modelRef="{m}"/>' for i, m in enumerate(used))
    return f"<c:listOfSubmodels>{listed}</c:listOfSubmodels>"


def external(source):
    definition = f'<c:externalModelDefinition c:id="e" c:source="{source}"/>'
    tag = "c:listOfExternalModelDefinitions"
    return hierarchy(f"<{tag}>{definition}</{tag}>", "e")


@pytest.mark.parametrize("name", example_names())
def test_each_example_is_the_same_as_antimony_and_as_sbml(name, recwarn):
    path = files("sbml_tpa.models") / f"{name}.xml"
    assert tpa.load(path).to_json() == tpa.load(tpa.example(name)).to_json()


def test_an_unknown_example_lists_the_others():
    with pytest.raises(tpa.ModelError, match="schlogl"):
        tpa.example("../schlogl")


@pytest.mark.parametrize("text", [ANTIMONY, SBML], ids=["antimony", "sbml"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "latin-1"])
def test_encodings_and_line_ends(tmp_path, text, end, encoding):
    path = tmp_path / "modèle à moi"
    path.write_bytes(("\n" + text).replace("\n", end).encode(encoding))
    network = tpa.load(str(path))
    assert (mean(network), network.name) == (7, "Schlögl")


def test_a_declared_code_page():
    text = SBML.replace("UTF-8", "windows-1251").replace("Schlögl", "модель")
    assert tpa.load(text.encode("cp1251")).name == "модель"


def test_other_carriers():
    for source in ("\ufeff" + SBML, io.StringIO(ANTIMONY), gzip.compress(SBML.encode())):
        assert mean(tpa.load(source)) == 7


def test_libsbml_objects():
    import libsbml

    document = libsbml.readSBMLFromString(SBML)
    document.getModel().getReaction(0).getKineticLaw().getLocalParameter(0).setValue(6)
    for source in (document, document.getModel(), document.getModel().clone()):
        assert mean(tpa.load(source)) == 3


@pytest.mark.parametrize(("level", "version"), [(1, 2), (2, 1), (2, 4), (3, 1)])
def test_levels(level, version):
    import libsbml

    document = libsbml.readSBMLFromString(SBML)
    assert document.setLevelAndVersion(level, version, False)
    assert mean(tpa.load(libsbml.writeSBMLToString(document))) == 7


class TestModules:
    TEXT = MODULE + "model *pair\n A: locus(); B: locus(); B.k is fast; fast = 5; A.P is Q\nend"

    def test_modular_antimony_and_its_comp_form(self):
        import antimony

        antimony.loadAntimonyString(self.TEXT)
        hierarchical = antimony.getCompSBMLString("pair")
        assert "comp:submodel" in hierarchical
        for source in (self.TEXT, hierarchical):
            network = tpa.load(source)
            counts = [{"Q": 2, "B_P": 3, "B__P": 3}[name] for name in network.species]
            assert sorted(network.propensities(counts)) == [1, 2, 3, 5]

    def test_imports_are_found_beside_the_file(self, tmp_path):
        (tmp_path / "gène.txt").write_text(MODULE, encoding="utf-16")
        (tmp_path / "m.xml").write_text(SBML, encoding="utf-8")
        (tmp_path / "a").write_text('import "gène.txt"\nA: locus(); A.k = 4', encoding="utf-8")
        (tmp_path / "b").write_text('import "m.xml"\nA: m()')
        assert [mean(tpa.load(tmp_path / name)) for name in "ab"] == [4, 7]

    def test_an_error_in_an_import_has_its_file_and_line(self, tmp_path):
        (tmp_path / "part").write_text("\n\n=> P; (")
        (tmp_path / "top").write_text('k = 1\nimport "part"\n')
        with pytest.raises(tpa.ModelError, match="line 3 of part"):
            tpa.load(tmp_path / "top")

    def test_external_models_on_disk_and_in_an_archive(self, tmp_path):
        members = {"top.xml": external("parts/m.xml"), "parts/m.xml": SBML}
        (tmp_path / "parts").mkdir()
        for name, text in members.items():
            (tmp_path / name).write_text(text, encoding="utf-8")
        assert mean(tpa.load(tmp_path / "top.xml")) == 7
        assert mean(tpa.load(archive(members, masters=["top.xml"]))) == 7

    @pytest.mark.parametrize(
        "text", [external("self"), 'import "self"\n'], ids=["sbml", "antimony"]
    )
    def test_a_file_that_includes_itself(self, tmp_path, text):
        (tmp_path / "self").write_text(text)
        with pytest.raises(tpa.ModelError, match="refer to each other"):
            tpa.load(tmp_path / "self")

    def test_what_antimony_drops_is_reported(self):
        with pytest.warns(tpa.ModelWarning, match="named J"):
            tpa.load("J: => P; 1\nJ: P => ; P")
        assert len(tpa.load("compartment c; A in c: => P; 1; B in c: P => ; P").reactions) == 2
        assert "several models" in tpa.load(MODULE + "=> Q; 1").notes[0]


class TestArchives:
    def test_nothing_is_unpacked(self, tmp_path, monkeypatch):
        monkeypatch.chdir(tmp_path)
        Path("study").write_bytes(archive({"models/m.xml": SBML, "../data.csv": "1"}))
        assert mean(tpa.load("study")) == 7
        assert os.listdir() == ["study"]

    def test_the_master_is_chosen_and_nothing_is_guessed(self):
        members = {"a.xml": SBML.replace('"14"', '"2"'), "b.xml": SBML}
        assert mean(tpa.load(archive(members, masters=["b.xml"]))) == 7
        with pytest.raises(tpa.ModelError, match="a.xml, b.xml"):
            tpa.load(archive(members))

    def test_a_plain_zip(self):
        assert mean(tpa.load(archive({"m.ant": ANTIMONY}, manifest=False))) == 7


def doubling(first, step, last):
    return "\n".join([first, *(step.format(i + 1, i) for i in range(40)), last])


BAD = {
    "empty": (b"", "empty"),
    "blank": (b"\xef\xbb\xbf \r\n", "empty"),
    "binary": (bytes(range(256)), "binary"),
    "cut": (SBML[:900], "line 19.*cut short"),
    "cut UTF-16": (SBML.encode("utf-16")[:901], "cut short"),
    "cut Antimony": (ANTIMONY.partition("end")[0], "line 6.*end of file"),
    "cut archive": (archive({"m.xml": SBML})[:-30], "damaged"),
    "no model in archive": (archive({"data.csv": "1"}), "no SBML"),
    "syntax": ("=> P; 1\n\nP => ; 2*(P\n", "line 3"),
    "accent in an id": ("=> P; 1\né => ; 1", "line 2.*é"),
    "other XML": ("<html><body/></html>", "not SBML"),
    "entity": (SBML.replace("<sbml ", '<!DOCTYPE sbml [<!ENTITY a "b">]><sbml '), "entities"),
    "outside DTD": (SBML.replace("<sbml ", '<!DOCTYPE sbml SYSTEM "a.dtd"><sbml '), "entities"),
    "address": (external("https://models.invalid/m.xml"), "never uses the network"),
    "imported address": ('import "https://models.invalid/m.ant"\n', "never uses the network"),
    "fast": (SBML.replace('id="lose"', 'id="lose" fast="true"'), "lose is marked as fast"),
    "repeated id": (SBML.replace('id="lose"', 'id="P"'), "P is used twice"),
    "undefined id": (SBML.replace("<ci> P", "<ci> Q"), "lose, Q is not defined"),
    "undefined species": (SBML.replace('species="P"', 'species="Q"'), "make, species 'Q'"),
    "decimal comma": (SBML.replace('"14"', '"1,4"'), "'1,4' is not a number"),
    "no value": (SBML.replace(' value="14"', ""), "make_k is needed"),
    "misspelt element": (SBML.replace("listOfProducts", "listOfProduct"), "listOfProduct"),
    "misspelt attribute": (SBML.replace("boundaryCondition", "boundary"), "attribute boundary"),
    "deep MathML": (
        SBML.replace("<ci> P </ci>", "<apply><exp/>" * 50_000 + "<ci>P</ci>" + "</apply>" * 50_000),
        "nesting",
    ),
    "deep brackets": ("=> P; " + "(" * 50_000 + "1" + ")" * 50_000, "nesting"),
    "many reactions": ("=> P; 1\n" * (limits.MAX_REACTIONS + 1), "5,000 reactions"),
    "many species": ("\n".join(f"A{i} => B{i}; 1" for i in range(1001)), "2,000 species"),
    "doubling modules": (
        doubling("model m0\n=> P; 1\nend", "model m{0}\nA: m{1}(); B: m{1}()\nend", ""),
        "limit",
    ),
    "doubling submodels": (
        hierarchy(
            doubling(
                '<c:listOfModelDefinitions><c:modelDefinition id="m0"/>',
                '<c:modelDefinition id="m{0}">'
                + submodels("m{1}", "m{1}")
                + "</c:modelDefinition>",
                "</c:listOfModelDefinitions>",
            ),
            "m40",
        ),
        "limit",
    ),
    "doubling rules": (doubling("a0 := P", "a{0} := a{1}*(1 + a{1})", "=> P; a40"), "limit"),
    "doubling functions": (
        doubling(
            "function f0(x) x end", "function f{0}(x) f{1}(x)*f{1}(1 + x) end", "=> P; f40(P)"
        ),
        "limit",
    ),
}


@pytest.mark.parametrize("case", BAD)
def test_a_bad_file_is_refused_with_its_name_and_the_cause(tmp_path, case):
    content, message = BAD[case]
    path = tmp_path / "bad"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    with pytest.raises(tpa.ModelError, match=f"^{path}: .*({message})"):
        tpa.load(path)


def test_sizes_are_refused_before_reading(tmp_path):
    with open(tmp_path / "huge", "wb") as file:
        file.truncate(2**34)
    padded = " " * (limits.MAX_FILE_BYTES + 1)
    for source in (tmp_path / "huge", padded, archive({"m.xml": padded})):
        with pytest.raises(tpa.ModelError, match="size limit"):
            tpa.load(source)


def test_a_crash_of_the_library_is_an_error():
    with pytest.raises(tpa.ModelError, match="nest"):
        tpa.load("=> P; " + "-".join(["P"] * 100_000))


@pytest.mark.slow
def test_many_calls_of_a_large_function():
    body = " + ".join(f"exp({i}*x)" for i in range(300))
    calls = " + ".join(["f(P)"] * 200)
    with pytest.raises(tpa.ModelError, match="functions expand|limit"):
        tpa.load(f"function f(x) {body} end\n=> P; {calls}")


def test_a_long_sum_is_no_deep_nesting():
    assert tpa.load("=> P; " + " + ".join(["P"] * 600)).propensities([2]).tolist() == [1200]


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("missing.xml", "missing.xml: No such file"),
        (Path("a;b"), "a;b: No such file"),
        (".", "folder"),
        ("", "empty"),
        ("schlogl", r"example\('schlogl'\)"),
        ("https://models.invalid/m.xml", "never uses the network"),
        (None, "NoneType"),
    ],
)
def test_a_source_that_is_no_model(source, message):
    with pytest.raises(tpa.ModelError, match=message):
        tpa.load(source)


def test_a_network_passes_through():
    network = tpa.load(SBML)
    assert tpa.load(network) is network
    assert mean(tpa.load(network, parameters={"lose_k": 7})) == 2
    pair = tpa.load("U => W; U; U = n; W = 0; n = 4")
    assert tpa.load(pair, parameters={"n": 6}).notes[-1] == "U + W = 6 is conserved."
    with pytest.raises(tpa.ModelError, match="system_size"):
        tpa.load(network, system_size=10)


@pytest.mark.parametrize(("factors", "changes"), [((2.5, 2.5), [-1, 1]), ((2, 6), [-1, 3])])
def test_conversion_factors_keep_the_drift(factors, changes):
    import roadrunner

    text = antimony_to_sbml(f"A => B; 3*A; A = 4; B = 0; a = {factors[0]}; b = {factors[1]}")
    text = text.replace("<model ", '<model conversionFactor="a" ')
    text = text.replace('<species id="B"', '<species conversionFactor="b" id="B"')
    network, runner = tpa.load(text), roadrunner.RoadRunner(text)
    assert network.stoichiometry.tolist() == [changes]
    drift = network.propensities([4, 0]) @ network.stoichiometry
    assert drift.tolist() == [runner["A'"], runner["B'"]]
