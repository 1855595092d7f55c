"""The files of the AMPL solver interface (D. M. Gay, "Hooking Your Solver to AMPL")."""
