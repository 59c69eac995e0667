"""What ExDF and GausDF share: c = alpha + beta d + noise, with alpha and beta varying in space."""
