<?xml version="1.0" encoding="UTF-8"?>
<!-- Created by libAntimony version v3.3.0 with libSBML version 5.21.2. -->
<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2">
  <model metaid="cascade" id="cascade">
    <listOfCompartments>
      <compartment sboTerm="SBO:0000410" id="default_compartment" spatialDimensions="3" size="1" constant="true"/>
    </listOfCompartments>
    <listOfSpecies>
      <species id="X1" compartment="default_compartment" initialConcentration="0" hasOnlySubstanceUnits="false" boundaryCondition="false" constant="false"/>
      <species id="X2" compartment="default_compartment" initialConcentration="0" hasOnlySubstanceUnits="false" boundaryCondition="false" constant="false"/>
      <species id="X3" compartment="default_compartment" initialConcentration="0" hasOnlySubstanceUnits="false" boundaryCondition="false" constant="false"/>
      <species id="X4" compartment="default_compartment" initialConcentration="0" hasOnlySubstanceUnits="false" boundaryCondition="false" constant="false"/>
      <species id="X5" compartment="default_compartment" initialConcentration="0" hasOnlySubstanceUnits="false" boundaryCondition="false" constant="false"/>
      <species id="X6" compartment="default_compartment" initialConcentration="0" hasOnlySubstanceUnits="false" boundaryCondition="false" constant="false"/>
      <species id="X7" compartment="default_compartment" initialConcentration="0" hasOnlySubstanceUnits="false" boundaryCondition="false" constant="false"/>
      <species id="X8" compartment="default_compartment" initialConcentration="0" hasOnlySubstanceUnits="false" boundaryCondition="false" constant="false"/>
      <species id="X9" compartment="default_compartment" initialConcentration="0" hasOnlySubstanceUnits="false" boundaryCondition="false" constant="false"/>
      <species id="X10" compartment="default_compartment" initialConcentration="0" hasOnlySubstanceUnits="false" boundaryCondition="false" constant="false"/>
      <species id="X11" compartment="default_compartment" initialConcentration="0" hasOnlySubstanceUnits="false" boundaryCondition="false" constant="false"/>
      <species id="X12" compartment="default_compartment" initialConcentration="0" hasOnlySubstanceUnits="false" boundaryCondition="false" constant="false"/>
      <species id="X13" compartment="default_compartment" initialConcentration="0" hasOnlySubstanceUnits="false" boundaryCondition="false" constant="false"/>
      <species id="X14" compartment="default_compartment" initialConcentration="0" hasOnlySubstanceUnits="false" boundaryCondition="false" constant="false"/>
      <species id="X15" compartment="default_compartment" initialConcentration="0" hasOnlySubstanceUnits="false" boundaryCondition="false" constant="false"/>
      <species id="X16" compartment="default_compartment" initialConcentration="0" hasOnlySubstanceUnits="false" boundaryCondition="false" constant="false"/>
      <species id="X17" compartment="default_compartment" initialConcentration="0" hasOnlySubstanceUnits="false" boundaryCondition="false" constant="false"/>
      <species id="X18" compartment="default_compartment" initialConcentration="0" hasOnlySubstanceUnits="false" boundaryCondition="false" constant="false"/>
      <species id="X19" compartment="default_compartment" initialConcentration="0" hasOnlySubstanceUnits="false" boundaryCondition="false" constant="false"/>
      <species id="X20" compartment="default_compartment" initialConcentration="0" hasOnlySubstanceUnits="false" boundaryCondition="false" constant="false"/>
    </listOfSpecies>
    <listOfParameters>
      <parameter id="k0" value="0.7" constant="true"/>
      <parameter id="v" value="1" constant="true"/>
      <parameter id="K" value="5" constant="true"/>
      <parameter id="g" value="0.07" constant="true"/>
    </listOfParameters>
    <listOfReactions>
      <reaction id="_J0" reversible="false">
        <listOfProducts>
          <speciesReference species="X1" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <ci> k0 </ci>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="_J1" reversible="false">
        <listOfProducts>
          <speciesReference species="X2" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <listOfModifiers>
          <modifierSpeciesReference species="X1"/>
        </listOfModifiers>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <divide/>
              <apply>
                <times/>
                <ci> v </ci>
                <ci> X1 </ci>
              </apply>
              <apply>
                <plus/>
                <ci> K </ci>
                <ci> X1 </ci>
              </apply>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="_J2" reversible="false">
        <listOfProducts>
          <speciesReference species="X3" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <listOfModifiers>
          <modifierSpeciesReference species="X2"/>
        </listOfModifiers>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <divide/>
              <apply>
                <times/>
                <ci> v </ci>
                <ci> X2 </ci>
              </apply>
              <apply>
                <plus/>
                <ci> K </ci>
                <ci> X2 </ci>
              </apply>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="_J3" reversible="false">
        <listOfProducts>
          <speciesReference species="X4" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <listOfModifiers>
          <modifierSpeciesReference species="X3"/>
        </listOfModifiers>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <divide/>
              <apply>
                <times/>
                <ci> v </ci>
                <ci> X3 </ci>
              </apply>
              <apply>
                <plus/>
                <ci> K </ci>
                <ci> X3 </ci>
              </apply>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="_J4" reversible="false">
        <listOfProducts>
          <speciesReference species="X5" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <listOfModifiers>
          <modifierSpeciesReference species="X4"/>
        </listOfModifiers>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <divide/>
              <apply>
                <times/>
                <ci> v </ci>
                <ci> X4 </ci>
              </apply>
              <apply>
                <plus/>
                <ci> K </ci>
                <ci> X4 </ci>
              </apply>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="_J5" reversible="false">
        <listOfProducts>
          <speciesReference species="X6" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <listOfModifiers>
          <modifierSpeciesReference species="X5"/>
        </listOfModifiers>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <divide/>
              <apply>
                <times/>
                <ci> v </ci>
                <ci> X5 </ci>
              </apply>
              <apply>
                <plus/>
                <ci> K </ci>
                <ci> X5 </ci>
              </apply>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="_J6" reversible="false">
        <listOfProducts>
          <speciesReference species="X7" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <listOfModifiers>
          <modifierSpeciesReference species="X6"/>
        </listOfModifiers>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <divide/>
              <apply>
                <times/>
                <ci> v </ci>
                <ci> X6 </ci>
              </apply>
              <apply>
                <plus/>
                <ci> K </ci>
                <ci> X6 </ci>
              </apply>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="_J7" reversible="false">
        <listOfProducts>
          <speciesReference species="X8" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <listOfModifiers>
          <modifierSpeciesReference species="X7"/>
        </listOfModifiers>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <divide/>
              <apply>
                <times/>
                <ci> v </ci>
                <ci> X7 </ci>
              </apply>
              <apply>
                <plus/>
                <ci> K </ci>
                <ci> X7 </ci>
              </apply>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="_J8" reversible="false">
        <listOfProducts>
          <speciesReference species="X9" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <listOfModifiers>
          <modifierSpeciesReference species="X8"/>
        </listOfModifiers>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <divide/>
              <apply>
                <times/>
                <ci> v </ci>
                <ci> X8 </ci>
              </apply>
              <apply>
                <plus/>
                <ci> K </ci>
                <ci> X8 </ci>
              </apply>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="_J9" reversible="false">
        <listOfProducts>
          <speciesReference species="X10" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <listOfModifiers>
          <modifierSpeciesReference species="X9"/>
        </listOfModifiers>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <divide/>
              <apply>
                <times/>
                <ci> v </ci>
                <ci> X9 </ci>
              </apply>
              <apply>
                <plus/>
                <ci> K </ci>
                <ci> X9 </ci>
              </apply>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="_J10" reversible="false">
        <listOfProducts>
          <speciesReference species="X11" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <listOfModifiers>
          <modifierSpeciesReference species="X10"/>
        </listOfModifiers>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <divide/>
              <apply>
                <times/>
                <ci> v </ci>
                <ci> X10 </ci>
              </apply>
              <apply>
                <plus/>
                <ci> K </ci>
                <ci> X10 </ci>
              </apply>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="_J11" reversible="false">
        <listOfProducts>
          <speciesReference species="X12" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <listOfModifiers>
          <modifierSpeciesReference species="X11"/>
        </listOfModifiers>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <divide/>
              <apply>
                <times/>
                <ci> v </ci>
                <ci> X11 </ci>
              </apply>
              <apply>
                <plus/>
                <ci> K </ci>
                <ci> X11 </ci>
              </apply>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="_J12" reversible="false">
        <listOfProducts>
          <speciesReference species="X13" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <listOfModifiers>
          <modifierSpeciesReference species="X12"/>
        </listOfModifiers>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <divide/>
              <apply>
                <times/>
                <ci> v </ci>
                <ci> X12 </ci>
              </apply>
              <apply>
                <plus/>
                <ci> K </ci>
                <ci> X12 </ci>
              </apply>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="_J13" reversible="false">
        <listOfProducts>
          <speciesReference species="X14" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <listOfModifiers>
          <modifierSpeciesReference species="X13"/>
        </listOfModifiers>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <divide/>
              <apply>
                <times/>
                <ci> v </ci>
                <ci> X13 </ci>
              </apply>
              <apply>
                <plus/>
                <ci> K </ci>
                <ci> X13 </ci>
              </apply>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="_J14" reversible="false">
        <listOfProducts>
          <speciesReference species="X15" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <listOfModifiers>
          <modifierSpeciesReference species="X14"/>
        </listOfModifiers>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <divide/>
              <apply>
                <times/>
                <ci> v </ci>
                <ci> X14 </ci>
              </apply>
              <apply>
                <plus/>
                <ci> K </ci>
                <ci> X14 </ci>
              </apply>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="_J15" reversible="false">
        <listOfProducts>
          <speciesReference species="X16" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <listOfModifiers>
          <modifierSpeciesReference species="X15"/>
        </listOfModifiers>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <divide/>
              <apply>
                <times/>
                <ci> v </ci>
                <ci> X15 </ci>
              </apply>
              <apply>
                <plus/>
                <ci> K </ci>
                <ci> X15 </ci>
              </apply>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="_J16" reversible="false">
        <listOfProducts>
          <speciesReference species="X17" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <listOfModifiers>
          <modifierSpeciesReference species="X16"/>
        </listOfModifiers>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <divide/>
              <apply>
                <times/>
                <ci> v </ci>
                <ci> X16 </ci>
              </apply>
              <apply>
                <plus/>
                <ci> K </ci>
                <ci> X16 </ci>
              </apply>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="_J17" reversible="false">
        <listOfProducts>
          <speciesReference species="X18" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <listOfModifiers>
          <modifierSpeciesReference species="X17"/>
        </listOfModifiers>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <divide/>
              <apply>
                <times/>
                <ci> v </ci>
                <ci> X17 </ci>
              </apply>
              <apply>
                <plus/>
                <ci> K </ci>
                <ci> X17 </ci>
              </apply>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="_J18" reversible="false">
        <listOfProducts>
          <speciesReference species="X19" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <listOfModifiers>
          <modifierSpeciesReference species="X18"/>
        </listOfModifiers>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <divide/>
              <apply>
                <times/>
                <ci> v </ci>
                <ci> X18 </ci>
              </apply>
              <apply>
                <plus/>
                <ci> K </ci>
                <ci> X18 </ci>
              </apply>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="_J19" reversible="false">
        <listOfProducts>
          <speciesReference species="X20" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <listOfModifiers>
          <modifierSpeciesReference species="X19"/>
        </listOfModifiers>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <divide/>
              <apply>
                <times/>
                <ci> v </ci>
                <ci> X19 </ci>
              </apply>
              <apply>
                <plus/>
                <ci> K </ci>
                <ci> X19 </ci>
              </apply>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="_J20" reversible="false">
        <listOfReactants>
          <speciesReference species="X1" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> g </ci>
              <ci> X1 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="_J21" reversible="false">
        <listOfReactants>
          <speciesReference species="X2" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> g </ci>
              <ci> X2 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="_J22" reversible="false">
        <listOfReactants>
          <speciesReference species="X3" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> g </ci>
              <ci> X3 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="_J23" reversible="false">
        <listOfReactants>
          <speciesReference species="X4" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> g </ci>
              <ci> X4 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="_J24" reversible="false">
        <listOfReactants>
          <speciesReference species="X5" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> g </ci>
              <ci> X5 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="_J25" reversible="false">
        <listOfReactants>
          <speciesReference species="X6" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> g </ci>
              <ci> X6 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="_J26" reversible="false">
        <listOfReactants>
          <speciesReference species="X7" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> g </ci>
              <ci> X7 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="_J27" reversible="false">
        <listOfReactants>
          <speciesReference species="X8" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> g </ci>
              <ci> X8 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="_J28" reversible="false">
        <listOfReactants>
          <speciesReference species="X9" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> g </ci>
              <ci> X9 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="_J29" reversible="false">
        <listOfReactants>
          <speciesReference species="X10" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> g </ci>
              <ci> X10 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="_J30" reversible="false">
        <listOfReactants>
          <speciesReference species="X11" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> g </ci>
              <ci> X11 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="_J31" reversible="false">
        <listOfReactants>
          <speciesReference species="X12" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> g </ci>
              <ci> X12 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="_J32" reversible="false">
        <listOfReactants>
          <speciesReference species="X13" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> g </ci>
              <ci> X13 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="_J33" reversible="false">
        <listOfReactants>
          <speciesReference species="X14" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> g </ci>
              <ci> X14 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="_J34" reversible="false">
        <listOfReactants>
          <speciesReference species="X15" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> g </ci>
              <ci> X15 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="_J35" reversible="false">
        <listOfReactants>
          <speciesReference species="X16" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> g </ci>
              <ci> X16 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="_J36" reversible="false">
        <listOfReactants>
          <speciesReference species="X17" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> g </ci>
              <ci> X17 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="_J37" reversible="false">
        <listOfReactants>
          <speciesReference species="X18" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> g </ci>
              <ci> X18 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="_J38" reversible="false">
        <listOfReactants>
          <speciesReference species="X19" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> g </ci>
              <ci> X19 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="_J39" reversible="false">
        <listOfReactants>
          <speciesReference species="X20" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> g </ci>
              <ci> X20 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
    </listOfReactions>
  </model>
</sbml>
