"""Reading SBML, through python-libsbml."""
