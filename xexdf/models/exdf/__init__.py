"""ExDF: the delta-GPD fusion model of Cuba, Wilkie, Scott and Castro-Camilo (arXiv:2504.20268)."""
