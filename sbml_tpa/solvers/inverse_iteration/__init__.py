"""The paper's own solve of the Fokker-Planck equation."""
