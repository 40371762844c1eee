"""What only programs and pickles of earlier releases use. Nothing else in the package calls this code."""
