"""From rates to money: annuities, improved tables and the value of a scheme."""
