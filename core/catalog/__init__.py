"""Events, their solutions and picks, and the file that keeps them."""
