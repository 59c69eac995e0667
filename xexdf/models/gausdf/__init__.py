"""GausDF: the Gaussian fusion model of Wilkie et al. (2019), on log values."""
