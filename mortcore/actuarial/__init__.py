"""Life tables, annuities and the tables that valuation engines take."""
