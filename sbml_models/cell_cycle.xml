<?xml version="1.0" encoding="UTF-8"?>
<!-- Created by libAntimony version v3.3.0 with libSBML version 5.21.2. -->
<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2">
  <model metaid="cell_cycle" id="cell_cycle">
    <listOfCompartments>
      <compartment sboTerm="SBO:0000410" id="default_compartment" spatialDimensions="3" size="1" constant="true"/>
    </listOfCompartments>
    <listOfSpecies>
      <species id="M" compartment="default_compartment" initialConcentration="250" hasOnlySubstanceUnits="false" boundaryCondition="false" constant="false"/>
      <species id="C2" compartment="default_compartment" initialConcentration="4363" hasOnlySubstanceUnits="false" boundaryCondition="false" constant="false"/>
      <species id="YP" compartment="default_compartment" initialConcentration="125" hasOnlySubstanceUnits="false" boundaryCondition="false" constant="false"/>
      <species id="Y" compartment="default_compartment" initialConcentration="44" hasOnlySubstanceUnits="false" boundaryCondition="false" constant="false"/>
      <species id="CP" compartment="default_compartment" initialConcentration="43" hasOnlySubstanceUnits="false" boundaryCondition="false" constant="false"/>
      <species id="pM" compartment="default_compartment" initialConcentration="344" hasOnlySubstanceUnits="false" boundaryCondition="false" constant="false"/>
    </listOfSpecies>
    <listOfParameters>
      <parameter id="k1" value="0.3" constant="true"/>
      <parameter id="k2" value="0.015" constant="true"/>
      <parameter id="V" value="5000" constant="true"/>
      <parameter id="k3" value="200" constant="true"/>
      <parameter id="k4p" value="0.018" constant="true"/>
      <parameter id="k4" value="80" constant="true"/>
      <parameter id="k5" value="0" constant="true"/>
      <parameter id="tP" value="0.001" constant="true"/>
      <parameter id="k6" value="0" constant="true"/>
      <parameter id="k7" value="0.6" constant="true"/>
      <parameter id="k8" value="1000" constant="true"/>
      <parameter id="k9" value="100" constant="true"/>
    </listOfParameters>
    <listOfReactions>
      <reaction id="breakdown" reversible="false">
        <listOfReactants>
          <speciesReference species="M" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="C2" stoichiometry="1" constant="true"/>
          <speciesReference species="YP" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> k1 </ci>
              <ci> M </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="synthesis" reversible="false">
        <listOfProducts>
          <speciesReference species="Y" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> k2 </ci>
              <ci> V </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="binding" reversible="false">
        <listOfReactants>
          <speciesReference species="CP" stoichiometry="1" constant="true"/>
          <speciesReference species="Y" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="pM" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <apply>
                <divide/>
                <ci> k3 </ci>
                <ci> V </ci>
              </apply>
              <ci> CP </ci>
              <ci> Y </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="activation" reversible="false">
        <listOfReactants>
          <speciesReference species="pM" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="M" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> pM </ci>
              <apply>
                <plus/>
                <ci> k4p </ci>
                <apply>
                  <times/>
                  <ci> k4 </ci>
                  <apply>
                    <power/>
                    <apply>
                      <divide/>
                      <ci> M </ci>
                      <ci> V </ci>
                    </apply>
                    <cn type="integer"> 2 </cn>
                  </apply>
                </apply>
              </apply>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="inactivation" reversible="false">
        <listOfReactants>
          <speciesReference species="M" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="pM" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> k5 </ci>
              <ci> tP </ci>
              <ci> M </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="cyclin_decay" reversible="false">
        <listOfReactants>
          <speciesReference species="Y" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> k6 </ci>
              <ci> Y </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="proteolysis" reversible="false">
        <listOfReactants>
          <speciesReference species="YP" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> k7 </ci>
              <ci> YP </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="phosphorylation" reversible="false">
        <listOfReactants>
          <speciesReference species="C2" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="CP" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> k8 </ci>
              <ci> tP </ci>
              <ci> C2 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="dephosphorylation" reversible="false">
        <listOfReactants>
          <speciesReference species="CP" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="C2" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> k9 </ci>
              <ci> CP </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
    </listOfReactions>
  </model>
</sbml>
