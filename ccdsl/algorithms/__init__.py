"""Methods that solve repeatedly. Each is written against `interface`, and `ccdsl.solving.driver` runs them all."""
