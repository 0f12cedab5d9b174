"""The evidence of a whole analysis, and the rules that turn it into findings: codes with numbers, and no words."""
