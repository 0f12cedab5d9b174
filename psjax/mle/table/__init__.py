"""Fast paths for the paper's table: Newton's method, EM and a closed form, with what is built on them."""
