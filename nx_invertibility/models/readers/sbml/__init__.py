"""Reading SBML with libSBML: validation, equations, events and flux bounds."""
