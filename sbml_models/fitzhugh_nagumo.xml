<?xml version="1.0" encoding="UTF-8"?>
<!-- Created by libAntimony version v3.3.0 with libSBML version 5.21.2. -->
<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2">
  <model metaid="fitzhugh_nagumo" id="fitzhugh_nagumo">
    <listOfCompartments>
      <compartment sboTerm="SBO:0000410" id="default_compartment" spatialDimensions="3" size="1" constant="true"/>
    </listOfCompartments>
    <listOfSpecies>
      <species id="X1" compartment="default_compartment" initialConcentration="800" hasOnlySubstanceUnits="false" boundaryCondition="false" constant="false"/>
      <species id="X2" compartment="default_compartment" initialConcentration="320" hasOnlySubstanceUnits="false" boundaryCondition="false" constant="false"/>
    </listOfSpecies>
    <listOfParameters>
      <parameter id="k1" value="0.2" constant="true"/>
      <parameter id="V" value="2000" constant="true"/>
      <parameter id="k2" value="0.112" constant="true"/>
      <parameter id="k4" value="0.105" constant="true"/>
      <parameter id="k3" value="2.5" constant="true"/>
    </listOfParameters>
    <listOfReactions>
      <reaction id="growth" reversible="false">
        <listOfReactants>
          <speciesReference species="X1" stoichiometry="2" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="X1" stoichiometry="3" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <divide/>
              <apply>
                <times/>
                <apply>
                  <plus/>
                  <cn type="integer"> 1 </cn>
                  <ci> k1 </ci>
                </apply>
                <apply>
                  <power/>
                  <ci> X1 </ci>
                  <cn type="integer"> 2 </cn>
                </apply>
              </apply>
              <ci> V </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="saturation" reversible="false">
        <listOfReactants>
          <speciesReference species="X1" stoichiometry="3" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="X1" stoichiometry="2" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <divide/>
              <apply>
                <power/>
                <ci> X1 </ci>
                <cn type="integer"> 3 </cn>
              </apply>
              <apply>
                <power/>
                <ci> V </ci>
                <cn type="integer"> 2 </cn>
              </apply>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="decay" reversible="false">
        <listOfReactants>
          <speciesReference species="X1" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> k1 </ci>
              <ci> X1 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="inhibition" reversible="false">
        <listOfReactants>
          <speciesReference species="X1" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfModifiers>
          <modifierSpeciesReference species="X2"/>
        </listOfModifiers>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <ci> X2 </ci>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="stimulus" reversible="false">
        <listOfProducts>
          <speciesReference species="X1" stoichiometry="1" constant="true"/>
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
      <reaction id="induction" reversible="false">
        <listOfReactants>
          <speciesReference species="X1" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="X1" stoichiometry="1" constant="true"/>
          <speciesReference species="X2" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> k4 </ci>
              <ci> X1 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="recovery" reversible="false">
        <listOfReactants>
          <speciesReference species="X2" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> k3 </ci>
              <ci> k4 </ci>
              <ci> X2 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
    </listOfReactions>
  </model>
</sbml>
